"""What whole commands cost, start-up included.

    python benchmarks/commands.py MODEL... [--sampler NAME]

Each run starts with an empty kernel cache, as on a fresh machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median


def measured(arguments: list[str], cache: str) -> tuple[str, float, float, float]:
    """Its output, wall and CPU seconds, and peak memory in MB."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "gwdsl", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "GWDSL_CACHE": cache},
        text=True,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"gwdsl {' '.join(arguments)} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return output, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--sampler")
    options = parser.parse_args()
    print("| model | `check`, wall | `run`, CPU | memory | effective samples | ln Bayes factor |")
    print("|---|---|---|---|---|---|")
    for model in options.models:
        with tempfile.TemporaryDirectory() as scratch:
            check = median(measured(["check", model], scratch)[1] for _ in range(7))
            run = ["run", model, "--seed", "1", "--json", "-o", f"{scratch}/result.h5"]
            run += ["--sampler", options.sampler] if options.sampler else []
            output, _, seconds, megabytes = measured(run, scratch)
        summary = json.loads(output)
        factor, error = summary["log_bayes_factor"], summary["log_evidence_error"]
        shown = "" if factor is None else f"{factor:.2f} ± {error:.2f}"
        if factor is None and summary["log_evidence"] is not None:
            shown = f"ln Z = {summary['log_evidence']:.2f} ± {error:.2f}"
        print(
            f"| `{Path(model).name}` | {check:.2f} s | {seconds:.0f} s | {megabytes:.0f} MB "
            f"| {summary['n_effective']:,.0f} | {shown} |"
        )


if __name__ == "__main__":
    main()
