"""Run a P-P test (simulation-based calibration). The same command resumes or extends it."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from gwdsl.cli import display, shared
from gwdsl.cli.progress import progress_bar
from gwdsl.compiler.library import library
from gwdsl.inference.points import whole
from gwdsl.inference.start import plan_and_seed
from gwdsl.results.export.samples import strict_json

_MAX_ROWS, _MAX_TRIALS_NAMED = 40, 5


def arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_json(parser)
    shared.add_workers(parser)
    add = parser.add_argument
    add("-n", type=int, default=100, metavar="N", help="the number of trials; default: 100")
    described = "default: the model's name, with _calibration"
    add("-o", "--output", type=Path, metavar="FOLDER", help=described)
    add("--seed", type=int, help="default: the model's, then the folder's, otherwise a fresh one")
    add("--sampler", choices=library().samplers, help="default: the model's, otherwise automatic")
    add("--truth", type=Path, metavar="OTHER", help="draw the data from this model instead")


def main(options: Namespace) -> int:
    from gwdsl.simulation.pp_test.run import calibrate
    from gwdsl.simulation.pp_test.trial_store import TrialStore
    from gwdsl.simulation.pp_test.trials import Experiment

    model, count = shared.compiled(options), whole("-n", options.n, 1)
    functions = replace(shared.extras(options), constants={})
    source = shared.load_model(options.truth, functions) if options.truth else None
    display.diagnostics(source.warnings if source else ())
    store = TrialStore(options.output or Path(f"{options.model.stem}_calibration"))
    plan, seed = plan_and_seed(model, options.sampler, options.seed, store.earlier_seed)
    experiment = Experiment(model, source, plan, seed)
    read_only: list[str] = []  # why, if the folder can take no more trials
    with shared.pool(options) as pool, progress_bar() as progress:
        summary = calibrate(experiment, count, pool, store, progress, read_only.append).summary()
    if options.json:
        print(strict_json(summary))
    else:
        _show(summary)
    if unranked := [n for n in model.prior.columns if source and n not in source.columns]:
        display.warn(f"no true value, and so no rank, for {', '.join(unranked)}")
    for each in read_only:
        display.warn(each)
    _warn(summary, resumable=not read_only)
    display.note(f"The trials are in {store.folder}/, with the P-P plot in pp.png and pp.pdf")
    return 0 if summary["passed"] else 1


def _show(summary: dict[str, Any]) -> None:
    parameters = summary["parameters"]
    tests = {name: (each["p_value"], each["width_p_value"]) for name, each in parameters.items()}
    worst = sorted(tests, key=lambda name: min(tests[name]))[:_MAX_ROWS]
    rows = [[name, *(f"{p:.3g}" for p in each)] for name, each in tests.items() if name in worst]
    lines = [f"Those are the worst of {len(tests)}."] * (len(rows) < len(tests))
    if rows:
        display.table(["name", "p-value", "p-value of width"], [rows], range(1, 3))
        fisher = f"Fisher's, if the parameters were independent: {summary['fisher_p_value']:.3g}"
        lines.append(f"Combined p-value: {summary['combined_p_value']:.3g} ({fisher})")
    trials = f"{summary['trials']} trials with seed {summary['seed']}"
    verdicts = {
        "passed": f"PASSED: {trials} show no error at the level {summary['threshold']}.",
        "failed": f"FAILED: in {trials}, the posteriors do not match the true values.",
        "incomplete": f"INCOMPLETE: {len(summary['failed'])} of {trials} gave no posterior.",
    }
    print("", *lines, verdicts[summary["verdict"]], sep="\n")


def _warn(summary: dict[str, Any], resumable: bool) -> None:
    if cut := len(summary["beyond_max_variance"]):
        reason = "max_variance ruled out the true values; use more injections, or narrower priors"
        display.warn(f"in {cut} of {summary['trials']} trials, {reason}")
    retry = "; the same command tries them again" * resumable
    texts = "failed, and have no ranks" + retry, "did not converge; their ranks are counted"
    for kind, text in zip(("failed", "unconverged"), texts, strict=True):
        if trials := summary[kind]:
            display.warn(f"{len(trials)} of {summary['trials']} trials {text}")
        for each in trials[:_MAX_TRIALS_NAMED]:
            reason = each.get("error") or each["warnings"][0]
            display.note(f"  trial {each['trial']} (seed {each['seed']}): {reason}")
