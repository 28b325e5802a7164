"""What whole commands cost, start-up included.

    python benchmarks/commands.py [DATA] [MODEL...] [--sampler NAME]

Each run starts with an empty kernel cache, as on a fresh machine.
"""

import json
import tempfile
from statistics import median

from common import gwdsl_command, header, model_files, parser_for, row

MODELS = """models/binary.gw gw150914_phase_distance_time.gw eight_schools.gw gwtc3.gw
    models/population.gw models/sirens.gw"""


def evidence(summary: dict) -> str:
    for title, key in ("ln BF", "log_bayes_factor"), ("ln Z", "log_evidence"):
        if summary[key] is not None:
            return f"{title} = {summary[key]:.2f} ± {summary['log_evidence_error']:.2f}"
    return ""


def main() -> None:
    parser = parser_for(__doc__, models=True)
    parser.add_argument("--sampler")
    options = parser.parse_args()
    flags = ["--seed", "1", "--json"] + (["--sampler", options.sampler] if options.sampler else [])
    with model_files(options.paths, MODELS) as models:
        header("model", "`check`, wall", "`run`, CPU", "memory", "effective samples", "evidence")
        for model in models:
            with tempfile.TemporaryDirectory() as cache:
                checks = [gwdsl_command("check", model, cache=cache) for _ in range(7)]
                run = gwdsl_command("run", model, *flags, "-o", f"{cache}/result.h5", cache=cache)
            summary = json.loads(run.output)
            row(
                f"`{model.name}`",
                f"{median(check.wall_seconds for check in checks):.2f} s",
                f"{run.cpu_seconds:.0f} s",
                f"{run.megabytes:.0f} MB",
                f"{summary['n_effective']:,.0f}",
                evidence(summary),
            )


if __name__ == "__main__":
    main()
