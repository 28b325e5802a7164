"""Whole runs of one event, beside cogwheel's, in CPU seconds on one core.

    python benchmarks/events.py SHARED --peer-python PYTHON [--long]

SHARED is the folder that holds cases/, data/ and peers/. PYTHON has cogwheel-pe and
nautilus-sampler. gwdsl's times include its start-up; its kernels are cached, except in the first
row. --long adds the precessing case and the neutron stars.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

from commands import measured
from likelihood import ONE_CORE


def row(name: str, seconds: float, samples: float, peer: dict[str, float] | None, rest: str) -> str:
    each = seconds / samples
    ratios = " | "
    if peer:
        theirs = peer["cpu_seconds"]
        ratios = f"{theirs / seconds:.0f} | {theirs / peer['n_effective'] / each:.0f}"
    return (
        f"| {name} | {seconds:.1f} s | {samples:,.0f} | {1e3 * each:.1f} ms | {ratios} | {rest} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--peer-python", required=True)
    parser.add_argument("--long", action="store_true")
    options = parser.parse_args()
    os.environ.update(ONE_CORE, PYTHONDONTWRITEBYTECODE="1")
    script = options.shared / "peers" / "time_cogwheel.py"
    done = subprocess.run([options.peer_python, script], capture_output=True, text=True, check=True)
    peer = json.loads(done.stdout.splitlines()[-1])
    del os.environ["PYTHONDONTWRITEBYTECODE"]

    aligned = options.shared / "cases" / "gw150914_extrinsic.gw"
    runs = [("first run on a machine", aligned, 1)]
    runs += [(f"seed {seed}", aligned, seed) for seed in (1, 2, 3)]
    if options.long:
        runs += [("precessing", aligned.with_stem("gw150914_precessing_extrinsic"), 1)]
        runs += [("neutron stars", Path("models/neutron_stars.gw"), 1)]
    print("| run | CPU | effective samples | each | ratio | ratio for each | memory | ln BF |")
    print("|---|---|---|---|---|---|---|---|")
    print(row("cogwheel", peer["cpu_seconds"], peer["n_effective"], None, " | "), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name, model, seed in runs:
            flags = ["--seed", str(seed), "--json", "--force", "-o", f"{scratch}/result.h5"]
            output, _, seconds, megabytes = measured(["run", str(model), *flags], scratch)
            found = json.loads(output)
            factor = f"{found['log_bayes_factor']:.2f} ± {found['log_evidence_error']:.2f}"
            beside, rest = peer if model == aligned else None, f"{megabytes:.0f} MB | {factor}"
            print(row(name, seconds, found["n_effective"], beside, rest), flush=True)


if __name__ == "__main__":
    main()
