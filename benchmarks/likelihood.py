"""GW150914's marginalized likelihood beside bilby's, in CPU seconds on one core.

    python benchmarks/likelihood.py SHARED [--peer-python PYTHON]

SHARED is the folder that holds cases/, data/ and peers/. The peer needs bilby and lalsuite.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ONE_CORE = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
QUIET = {"TQDM_DISABLE": "1"}
ROUNDS = 3


def time_gwdsl(shared: Path) -> dict[str, float]:
    """Set-up runs from the import to the first value. The points are those of the peer's script."""
    began = time.process_time()
    import gwdsl

    model = gwdsl.compile(shared / "cases/gw150914_phase_distance_time.gw")
    rows = csv.DictReader((shared / "cases/gw150914_points.csv").read_text().splitlines())
    points = [{name: float(value) for name, value in row.items()} for row in rows] * 100
    model.log_likelihood(points[0])
    ready = time.process_time()
    for point in points:
        model.log_likelihood(point)
    called = time.process_time()
    for start in range(0, len(points), 200):
        batch = points[start : start + 200]
        model.log_likelihood({name: [point[name] for point in batch] for name in batch[0]})
    return {
        "setup_seconds": ready - began,
        "call_seconds": (called - ready) / len(points),
        "batched_seconds": (time.process_time() - called) / len(points),
    }


def measured(command: list[object], **environment: str) -> dict[str, float]:
    environment = {**os.environ, **ONE_CORE, **QUIET, **environment}
    output = subprocess.check_output(list(map(str, command)), env=environment, text=True)
    return json.loads(output.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--alone", action="store_true", help="time gwdsl once, and print JSON")
    options = parser.parse_args()
    if options.alone:
        print(json.dumps(time_gwdsl(options.shared)))
        return

    peer, cold, warm = [], [], []
    ours = [sys.executable, __file__, options.shared, "--alone"]
    for _ in range(ROUNDS):
        peer.append(measured([options.peer_python, options.shared / "peers/time_bilby.py"]))
        with tempfile.TemporaryDirectory() as cache:
            cold.append(measured(ours, GWDSL_CACHE=cache))
            warm.append(measured(ours, GWDSL_CACHE=cache))

    print("| | bilby | gwdsl | ratio |\n|---|---|---|---|")
    for title, runs, key, theirs, scale, unit in (
        ("a call, one point at a time", warm, "call_seconds", "call_seconds", 1e6, "µs"),
        ("a call, in batches of 200", warm, "batched_seconds", "call_seconds", 1e6, "µs"),
        ("set-up", warm, "setup_seconds", "setup_seconds", 1, "s"),
        ("set-up, first time on a machine", cold, "setup_seconds", "setup_seconds", 1, "s"),
    ):
        slow, quick = median(run[theirs] for run in peer), median(run[key] for run in runs)
        times = f"{slow * scale:.4g} {unit} | {quick * scale:.3g} {unit}"
        print(f"| {title} | {times} | {slow / quick:.1f} |")


if __name__ == "__main__":
    main()
