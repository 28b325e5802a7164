"""A catalogue's population likelihood beside GWPopulation's, in CPU seconds on one core.

    python benchmarks/populations.py [DATA] [--peer-python PYTHON] [--only calls|models|sizes]

PYTHON has gwpopulation==1.4.0 and jax; without it, gwdsl runs alone.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from common import (
    HERE,
    Finished,
    as_batch,
    check_agreement,
    cpu_seconds,
    data_folder,
    execute,
    header,
    parser_for,
    positive,
    read_points,
    row,
    use_one_core,
)
from population_models import compare_models

# Events, samples of each, and found injections.
SIZES = [(69, 1000, 40_000), (690, 1000, 400_000), (1000, 5000, 1_000_000)]


def time_gwdsl(data: Path, model_file: Path) -> dict[str, object]:
    """Set-up runs from the import to the first value. The peer is timed at the same points."""
    points, began = read_points(data / "cases/gwtc3_points.csv"), time.process_time()
    import gwdsl

    model = gwdsl.compile(model_file)
    model.log_likelihood(points[0])
    setup, batch = time.process_time() - began, as_batch(points)
    singly = (cpu_seconds(lambda: [model.log_likelihood(p) for p in points]) for _ in range(7))
    batched = (cpu_seconds(model.log_likelihood, batch) for _ in range(7))
    return {
        "setup_seconds": setup,
        "call_seconds": median(singly) / len(points),
        "batched_seconds": median(batched) / len(points),
        "log_likelihoods": model.log_likelihood(batch).tolist(),
    }


def in_child(data: Path, model_file: Path, **environment: str) -> Finished:
    return execute(sys.executable, __file__, data, "--child", model_file, **environment)


def compare_calls(data: Path, python: str | None, rounds: int) -> None:
    peer, cold, warm = [], [], []
    for _ in range(rounds):
        if python:
            peer.append(execute(python, HERE / "peers/gwpopulation_likelihood.py", data).json)
        with tempfile.TemporaryDirectory() as cache:
            for runs in cold, warm:
                runs.append(in_child(data, data / "cases/gwtc3.gw", GWDSL_CACHE=cache).json)

    values = warm[0]["log_likelihoods"]
    print(f"ln L at the first point: {values[0]:.6f}")
    if peer:  # its normalizations have a coarser grid, and its Planck15 has no radiation
        pairs = zip(values, peer[0]["log_likelihoods"], strict=True)
        difference = max(abs(ours - theirs) for ours, theirs in pairs)
        check_agreement("GWPopulation", f"ln L at {len(values)} points", difference, 0.2)
    header("", *(["GWPopulation, JAX", "gwdsl", "ratio"] if peer else ["gwdsl"]))
    for title, key in ("one point at a time", "call_seconds"), ("in batches", "batched_seconds"):
        ours = median(run[key] for run in cold + warm)
        cells = [f"{ours * 1e3:.3f} ms"]
        if peer:
            theirs = median(run["call_seconds"] for run in peer)
            cells = [f"{theirs * 1e3:.1f} ms", *cells, f"{theirs / ours:.0f}"]
        row(f"a call, {title}", *cells)
    for title, runs in ("set-up", warm), ("set-up, first time on a machine", cold):
        cell = f"{median(run['setup_seconds'] for run in runs):.2f} s"
        row(title, *(["", cell, ""] if peer else [cell]))


def enlarged(data: Path, folder: Path, events: int, samples: int, injections: int) -> Path:
    """A model file for the catalogue's rows, resampled and perturbed by up to 0.1%."""
    import numpy as np

    rng = np.random.default_rng(0)

    def copy(origin: Path, target: Path, count: int) -> None:
        names, *lines = origin.read_text().splitlines()
        rows = rng.choice(np.loadtxt(lines, delimiter=","), count)
        rows *= rng.uniform(0.999, 1, rows.shape)
        np.savetxt(target, rows, "%.6g", ",", header=names, comments="")

    (folder / "events").mkdir()
    files = sorted((data / "data/gwtc3/events").glob("*.csv"))
    for index in range(events):
        copy(files[index % len(files)], folder / f"events/{index}.csv", samples)
    copy(data / "data/gwtc3/injections.csv", folder / "injections.csv", injections)
    text = (data / "cases/gwtc3.gw").read_text().replace("../data/gwtc3/", "")
    (folder / "model.gw").write_text(text)
    return folder / "model.gw"


def compare_sizes(data: Path) -> None:
    header("events", "samples of each", "injections", "set-up", "a call", "memory")
    for sizes in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            model_file = enlarged(data, Path(folder), *sizes)
            in_child(data, model_file)  # fills the kernel cache
            run = in_child(data, model_file)
        row(
            *(f"{size:,}" for size in sizes),
            f"{run.json['setup_seconds']:.1f} s",
            f"{run.json['batched_seconds'] * 1e3:.2f} ms",
            f"{run.megabytes:,.0f} MB",
        )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--peer-python", metavar="PYTHON")
    parser.add_argument(
        "--only", choices=["calls", "peer", "models", "sizes"], help="one table; peer means calls"
    )
    parser.add_argument("--rounds", type=positive, default=5, metavar="N")
    parser.add_argument("--child", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(time_gwdsl(options.data, options.child)))
        return
    use_one_core()
    with data_folder(options.data) as data:
        if options.only in (None, "calls", "peer"):
            compare_calls(data, options.peer_python, options.rounds)
        if options.only in (None, "sizes"):
            compare_sizes(data)
        if options.only in (None, "models"):  # last, since children inherit its peak memory
            compare_models(data, options.rounds)


if __name__ == "__main__":
    main()
