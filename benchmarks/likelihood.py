"""One event's marginalized likelihood beside bilby's, in CPU seconds on one core.

    python benchmarks/likelihood.py [DATA] [--peer-python PYTHON] [--rounds N]

PYTHON has bilby==2.8.2 and lalsuite; without it, gwdsl runs alone.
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
)

BATCH = 200


def time_gwdsl(data: Path) -> dict[str, object]:
    """Set-up runs from the import to the first value. The peer is timed at the same points."""
    began = time.process_time()
    import gwdsl

    model = gwdsl.compile(data / "cases/gw150914_phase_distance_time.gw")
    distinct = read_points(data / "cases/gw150914_points.csv")
    model.log_likelihood(distinct[0])
    setup, points = time.process_time() - began, distinct * 100
    singly = cpu_seconds(lambda: [model.log_likelihood(point) for point in points])
    batches = (as_batch(points[start : start + BATCH]) for start in range(0, len(points), BATCH))
    batched = cpu_seconds(lambda: [model.log_likelihood(batch) for batch in batches])
    return {
        "setup_seconds": setup,
        "call_seconds": singly / len(points),
        "batched_seconds": batched / len(points),
        "log_likelihoods": model.log_likelihood(as_batch(distinct)).tolist(),
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--peer-python", metavar="PYTHON")
    parser.add_argument("--rounds", type=positive, default=3, metavar="N")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(time_gwdsl(options.data)))
        return

    peer, cold, warm = [], [], []
    with data_folder(options.data) as data:
        for _ in range(options.rounds):
            if options.peer_python:
                script = HERE / "peers/bilby_likelihood.py"
                peer.append(execute(options.peer_python, script, data).json)
            with tempfile.TemporaryDirectory() as cache:
                for runs in cold, warm:
                    child = execute(sys.executable, __file__, data, "--child", GWDSL_CACHE=cache)
                    runs.append(child.json)

    values = warm[0]["log_likelihoods"]
    print(f"ln L at the first point: {values[0]:.6f}")
    if peer:  # relative binning is accurate only near the peak
        pairs = zip(values, peer[0]["log_likelihoods"], strict=True)
        near = [abs(ours - theirs) for ours, theirs in pairs if ours > max(values) - 20]
        check_agreement("bilby", f"ln L at {len(near)} points near the peak", max(near), 0.1)
    header("", *(["bilby", "gwdsl", "ratio"] if peer else ["gwdsl"]))
    for title, runs, key, peer_key, scale, unit in (
        ("a call, one point at a time", warm, "call_seconds", "call_seconds", 1e6, "µs"),
        (f"a call, in batches of {BATCH}", warm, "batched_seconds", "call_seconds", 1e6, "µs"),
        ("set-up", warm, "setup_seconds", "cached_setup_seconds", 1, "s"),
        ("set-up, first time on a machine", cold, "setup_seconds", "setup_seconds", 1, "s"),
    ):
        ours = median(run[key] for run in runs)
        cells = [f"{ours * scale:.4g} {unit}"]
        if peer:
            theirs = median(run[peer_key] for run in peer)
            cells = [f"{theirs * scale:.4g} {unit}", *cells, f"{theirs / ours:.3g}"]
        row(title, *cells)


if __name__ == "__main__":
    main()
