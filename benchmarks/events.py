"""Whole runs of one event, beside cogwheel's, in CPU seconds on one core.

    python benchmarks/events.py [DATA] [--peer-python PYTHON] [--long] [--quick]

PYTHON has cogwheel-pe==1.6.0 and nautilus-sampler; without it, gwdsl runs alone. The times include
start-up. gwdsl's kernels are cached, except in its first row.
"""

import json
import tempfile

from commands import evidence
from common import (
    HERE,
    check_agreement,
    data_folder,
    execute,
    gwdsl_command,
    header,
    parser_for,
    row,
)


def costs(seconds: float, samples: float, peer: dict[str, float] | None) -> list[str]:
    """The cost of a run and of an effective sample, each followed by the peer's over it."""
    each, ratios = seconds / samples, ["", ""]
    if peer:
        theirs = peer["cpu_seconds"]
        ratios = [f"{theirs / seconds:.0f}", f"{theirs / peer['n_effective'] / each:.0f}"]
    return [f"{seconds:.1f} s", ratios[0], f"{samples:,.0f}", f"{1e3 * each:.1f} ms", ratios[1]]


def best_snr(result_file: str) -> float:
    import gwdsl

    return gwdsl.load(result_file).samples["network_matched_filter_snr"].max()


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--peer-python", metavar="PYTHON")
    parser.add_argument("--long", action="store_true", help="add precession and neutron stars")
    parser.add_argument(
        "--quick", action="store_true", help="check the set-up: one run, and a truncated peer's"
    )
    options = parser.parse_args()
    with data_folder(options.data) as data, tempfile.TemporaryDirectory() as cache:
        aligned = data / "cases/gw150914_extrinsic.gw"
        runs = [("first run on a machine", aligned, 1)]
        if not options.quick:
            runs += [(f"seed {seed}", aligned, seed) for seed in (1, 2, 3)]
        if options.long:
            runs += [("precessing", aligned.with_stem("gw150914_precessing_extrinsic"), 1)]
            runs += [("neutron stars", HERE.parent / "models/neutron_stars.gw", 1)]

        header(
            "run",
            "CPU",
            "ratio",
            "effective samples",
            "cost of each",
            "ratio",
            "memory",
            "evidence",
        )
        peer = None
        if options.peer_python:
            script = [HERE / "peers/cogwheel_run.py", data, *["--quick"] * options.quick]
            peer = execute(options.peer_python, *script).json
            if not options.quick:
                row("cogwheel", *costs(peer["cpu_seconds"], peer["n_effective"], None), "", "")
        for index, (name, model, seed) in enumerate(runs):
            flags = ["--seed", seed, "--json", "-o", f"{cache}/{index}.h5"]
            run = gwdsl_command("run", model, *flags, cache=cache)
            summary = json.loads(run.output)
            beside = peer if model == aligned and not options.quick else None
            cells = costs(run.cpu_seconds, summary["n_effective"], beside)
            row(name, *cells, f"{run.megabytes:.0f} MB", evidence(summary))
        if peer:  # the priors differ, so the evidences do not compare
            snr = best_snr(f"{cache}/0.h5")
            print(f"\nThe best fit's SNR is {snr:.2f}, and {peer['snr']:.2f} for cogwheel.")
            check_agreement("cogwheel", "that SNR", peer["snr"] - snr, 0.3)


if __name__ == "__main__":
    main()
