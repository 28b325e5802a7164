"""GWTC-3's population likelihood beside GWPopulation's, in CPU seconds on one core.

    python benchmarks/populations.py SHARED [--peer-python PYTHON] [--only peer|models|sizes]

SHARED is the folder that holds cases/, data/ and peers/. The peer needs gwpopulation and jax.
"""

import argparse
import csv
import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from likelihood import measured
from population_models import CHANGES, source

ROUNDS = 5
# Events, samples of each, and found injections.
SIZES = [(69, 1000, 40_000), (690, 1000, 400_000), (1000, 5000, 1_000_000)]


def seconds(work) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def points_of(shared: Path) -> list[dict[str, float]]:
    """Those of the peer's script."""
    rows = csv.DictReader((shared / "cases/gwtc3_points.csv").read_text().splitlines())
    return [{name: float(value) for name, value in row.items()} for row in rows]


def time_gwdsl(model_file: Path, points: list[dict[str, float]]) -> dict[str, float]:
    """Set-up runs from the import to the first value."""
    began = time.process_time()
    import gwdsl

    model = gwdsl.compile(model_file)
    model.log_likelihood(points[0])
    setup, batch = time.process_time() - began, {n: [p[n] for p in points] for n in points[0]}
    singly = median(seconds(lambda: [model.log_likelihood(p) for p in points]) for _ in range(7))
    batched = median(seconds(lambda: model.log_likelihood(batch)) for _ in range(7))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "setup_seconds": setup,
        "call_seconds": singly / len(points),
        "batched_seconds": batched / len(points),
        "megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3),
    }


def alone(shared: Path, model_file: Path, **environment: str) -> dict[str, float]:
    return measured([sys.executable, __file__, shared, "--alone", model_file], **environment)


def beside_the_peer(shared: Path, python: str) -> None:
    peer, cold, warm = [], [], []
    for _ in range(ROUNDS):
        peer.append(measured([python, shared / "peers/time_gwpopulation.py", "jax"]))
        with tempfile.TemporaryDirectory() as cache:
            for runs in (cold, warm):
                runs.append(alone(shared, shared / "cases/gwtc3.gw", GWDSL_CACHE=cache))
    slow = median(run["call_seconds"] for run in peer)
    print("| | GWPopulation | gwdsl | ratio |\n|---|---|---|---|")
    for title, key in ("one point at a time", "call_seconds"), ("in batches", "batched_seconds"):
        quick = median(run[key] for run in cold + warm)
        print(
            f"| a call, {title} | {slow * 1e3:.1f} ms | {quick * 1e3:.2f} ms | {slow / quick:.0f} |"
        )
    for title, runs in ("set-up", warm), ("set-up, first time on a machine", cold):
        print(f"| {title} | | {median(run['setup_seconds'] for run in runs):.2f} s | |")


def other_models(shared: Path) -> None:
    """Each is timed in turn with gwtc3.gw, so that the machine's moods cancel."""
    import gwdsl

    points, reference = points_of(shared) * 5, gwdsl.compile(shared / "cases/gwtc3.gw")
    usual = {name: [point[name] for point in points] for name in points[0]}
    print("| model | cost of a call, over gwtc3.gw's |\n|---|---|")
    for name in CHANGES:
        model = gwdsl.compile(source=source(name, shared / "data/gwtc3"))
        drawn = model.sample_prior(len(points), seed=1)
        ratios = [
            seconds(lambda: model.log_likelihood(drawn))  # noqa: B023
            / seconds(lambda: reference.log_likelihood(usual))
            for _ in range(2 * ROUNDS - 1)
        ]
        print(f"| {name} | {median(ratios):.2f} |", flush=True)


def enlarged(shared: Path, folder: Path, events: int, samples: int, injections: int) -> Path:
    """GWTC-3's rows, drawn again and shaken a little."""
    import numpy as np

    rng = np.random.default_rng(0)

    def copy(origin: Path, target: Path, count: int) -> None:
        header, *lines = origin.read_text().splitlines()
        rows = rng.choice(np.loadtxt(lines, delimiter=","), count)
        rows *= rng.uniform(0.999, 1, rows.shape)
        np.savetxt(target, rows, "%.6g", ",", header=header, comments="")

    (folder / "events").mkdir()
    files = sorted((shared / "data/gwtc3/events").glob("*.csv"))
    for index in range(events):
        copy(files[index % len(files)], folder / f"events/{index}.csv", samples)
    copy(shared / "data/gwtc3/injections.csv", folder / "injections.csv", injections)
    text = (shared / "cases/gwtc3.gw").read_text().replace("../data/gwtc3/", "")
    (folder / "model.gw").write_text(text)
    return folder / "model.gw"


def larger_catalogues(shared: Path) -> None:
    print("| events | samples of each | injections | set-up | a call | memory |")
    print("|---|---|---|---|---|---|")
    for sizes in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            model_file = enlarged(shared, Path(folder), *sizes)
            run = [alone(shared, model_file) for _ in range(2)][-1]
        costs = f"{run['setup_seconds']:.1f} s | {run['batched_seconds'] * 1e3:.2f} ms"
        counts = " | ".join(f"{size:,}" for size in sizes)
        print(f"| {counts} | {costs} | {run['megabytes']:,.0f} MB |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--only", choices=["peer", "models", "sizes"])
    parser.add_argument("--alone", type=Path, help="time this model once, and print JSON")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # JAX would otherwise use every core
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if options.alone:
        print(json.dumps(time_gwdsl(options.alone, points_of(options.shared))))
        return
    if options.only in (None, "peer"):
        beside_the_peer(options.shared, options.peer_python)
    if options.only in (None, "models"):
        other_models(options.shared)
    if options.only in (None, "sizes"):
        larger_catalogues(options.shared)


if __name__ == "__main__":
    main()
