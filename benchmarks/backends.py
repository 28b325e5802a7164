"""What the Numba emitter gains over the interpreter on the same optimized graph, in CPU time.

    python benchmarks/backends.py [DATA] [MODEL...] [--runs N]

Both back ends evaluate the graph of ln L at the same draws from the prior, in turn, in one process.
A ratio is the interpreter's time over the emitter's. --runs adds N whole runs with each back end,
start-up included; the first of them has an empty kernel cache.
"""

import argparse
import json
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

from common import cpu_seconds, execute, header, model_files, parser_for, positive, row

MODELS = """models/line.gw regression.gw models/burst.gw models/population.gw gw150914.gw
    gw150914_extrinsic.gw"""
BACK_ENDS = "emitter", "interpreter"
EMITTER = "gwdsl.graph.backends.emitter.NumbaEvaluator"  # a likelihood looks it up when it is built
BATCH, ROUNDS, ROUND_SECONDS = 100, 7, 0.05


def interpreter(outputs):
    from gwdsl.graph.backends.interpreter import Interpreter
    from gwdsl.graph.passes.rewriting import optimize

    return Interpreter(optimize(outputs))


def graph_and_inputs(model_file: Path):
    """The graph that the emitter would compile, and its inputs at `BATCH` draws from the prior."""
    import gwdsl

    calls = []

    def recording(outputs):
        def evaluate(inputs, points):
            calls.append((outputs, inputs))
            return interpreter(outputs)(inputs, points)

        return evaluate

    model = gwdsl.compile(model_file)
    with patch(EMITTER, recording):
        model.log_likelihood(model.sample_prior(BATCH, seed=1))
    return calls[-1]


def compare_calls(model_file: Path) -> list[str]:
    """For single points and then batches: each back end's time for a point, and their ratio."""
    import numpy as np

    from gwdsl.graph.backends.emitter import NumbaEvaluator

    outputs, inputs = graph_and_inputs(model_file)
    evaluators = NumbaEvaluator(outputs), interpreter(outputs)
    np.testing.assert_allclose(*(each(inputs, BATCH)[0] for each in evaluators), rtol=1e-7)

    def evaluate_all(evaluate, batches, size):
        for batch in batches:
            evaluate(batch, size)

    cells = []
    for size in 1, BATCH:
        batches = [{n: x[i : i + size] for n, x in inputs.items()} for i in range(0, BATCH, size)]
        works = [partial(evaluate_all, each) for each in evaluators]
        once = min(cpu_seconds(work, batches, size) for work in works)
        batches *= 1 + int(ROUND_SECONDS / max(once, 1e-5))
        times = [[cpu_seconds(work, batches, size) for work in works] for _ in range(ROUNDS)]
        each_point = np.median(times, axis=0) / (len(batches) * size)
        cells += [f"{1e6 * seconds:,.2f} µs" for seconds in each_point]
        cells.append(f"{median(slow / fast for fast, slow in times):.2f}")
    return cells


def run_with(back_end: str, model_file: Path) -> int:
    """The number of likelihood calls in a whole run."""
    import gwdsl

    if back_end == "emitter":
        return gwdsl.compile(model_file).run(seed=1).diagnostics["likelihood_calls"]
    with patch(EMITTER, side_effect=interpreter) as replaced:
        calls = run_with("emitter", model_file)
    assert replaced.called, "the run did not use the interpreter"
    return calls


def compare_runs(model_file: Path, count: int) -> None:
    """Rounding can lead the two samplers apart, so their numbers of calls are shown too."""
    command = sys.executable, __file__, model_file, "--child"
    with tempfile.TemporaryDirectory() as cache:
        for index in range(count):
            runs = [execute(*command, name, GWDSL_CACHE=f"{cache}/{name}") for name in BACK_ENDS]
            row(
                f"`{model_file.name}`",
                "warm" if index else "empty",
                *(f"{run.cpu_seconds:.1f} s" for run in runs),
                f"{runs[1].cpu_seconds / runs[0].cpu_seconds:.2f}",
                *(f"{run.json:,}" for run in runs),
            )


def main() -> None:
    parser = parser_for(__doc__, models=True)
    parser.add_argument("--runs", type=positive, nargs="?", const=2, metavar="N", help="default 2")
    parser.add_argument("--child", choices=BACK_ENDS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(run_with(options.child, *options.paths)))
        return
    with model_files(options.paths, MODELS) as models:
        titles = [f"{name}, {size}" for size in ("singly", "in batches") for name in BACK_ENDS]
        header("model", *titles[:2], "ratio", *titles[2:], "ratio")
        for model in models:
            row(f"`{model.name}`", *compare_calls(model))
        if options.runs:
            header("model", "cache", *BACK_ENDS, "ratio", *(f"calls, {x}" for x in BACK_ENDS))
            for model in models:
                compare_runs(model, options.runs)


if __name__ == "__main__":
    main()
