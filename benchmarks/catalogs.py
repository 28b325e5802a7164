"""Time catalogues and their events, beside release 0.1.

    python benchmarks/catalogs.py [DATA] [--only PART...] [--release FOLDER]

The parts are aligned, precessing, population, pair, samples and scale. population and pair need
the public strain of DATA/data/catalog. scale needs Dask and two idle cores. Release 0.1 is taken
from this checkout's history, unless --release names a folder that holds its gwdsl/.
"""

import csv
import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import numpy as np
import triggers
from common import HERE, Finished, data_folder, execute, header, parser_for, row

import gwdsl

RELEASE = "6682db8"
MODELS = HERE.parent / "models" / "catalog"


@dataclass(frozen=True)
class Program:
    """One version of gwdsl, with a cache of its own."""

    cache: Path
    package: Path

    def __call__(self, *arguments: object) -> Finished:
        environment = {"GWDSL_CACHE": str(self.cache), "PYTHONPATH": str(self.package)}
        return execute(sys.executable, "-P", "-m", "gwdsl", *arguments, **environment)

    def run(self, model: Path, *options: object, seed: int = 1) -> tuple[float, dict]:
        done = self("run", model, "--seed", seed, "--force", "--json", *options)
        return done.cpu_seconds, json.loads(done.output)


def aligned(cases: Path, new: Program, old: Program) -> None:
    header("`gw150914_extrinsic.gw`", "release 0.1", "now", "fraction")
    model, times = cases / "gw150914_extrinsic.gw", []
    for each in (old, new):
        shutil.rmtree(each.cache, ignore_errors=True)
    first = [each.run(model)[0] for each in (old, new)]
    for seed in range(1, 11):
        times.append([each.run(model, seed=seed)[0] for each in (old, new)])
    for name, (before, now) in ("first run", first), ("mean of ten seeds", np.mean(times, axis=0)):
        row(name, f"{before:.1f} s", f"{now:.1f} s", f"{now / before:.2f}")


def precessing(cases: Path, new: Program, old: Program) -> None:
    """The last column is the largest gap between the two cumulative distributions."""
    header("model", "release 0.1", "now", "ratio", "ln BF", "effective samples", "largest gap")
    models = [HERE / "cases" / f"{name}.gw" for name in ("unequal_masses", "heavy")]
    for each in (old, new):
        each(
            "eval",
            cases / "gw150914_precessing_extrinsic.gw",
            "--at",
            cases / "gw150914_precessing_points.csv",
        )
    for model in (cases / "gw150914_precessing_extrinsic.gw", *models):
        (before, first), (now, second) = (
            x.run(model, "-o", f"{i}.h5") for i, x in enumerate((old, new))
        )
        results = [gwdsl.load(f"{i}.h5") for i in (0, 1)]
        gaps = {name: gap(*results, name) for name in results[0].parameter_names}
        row(
            f"`{model.name}`",
            f"{before:.0f} s",
            f"{now:.0f} s",
            f"{before / now:.1f}",
            " → ".join(f"{x['log_bayes_factor']:.2f}" for x in (first, second)),
            " → ".join(f"{x['n_effective']:,.0f}" for x in (first, second)),
            f"{max(gaps.values()):.3f}, in `{max(gaps, key=gaps.__getitem__)}`",
        )


def gap(first: gwdsl.Result, second: gwdsl.Result, name: str) -> float:
    edges = np.quantile(first.samples[name], np.linspace(0.02, 0.98, 49))
    below = [x.weights @ (x.weighted_samples[name][:, None] < edges) for x in (first, second)]
    return float(abs(below[0] - below[1]).max())


def by_hand(cases: Path) -> Iterator[Path]:
    """A file for each event, as release 0.1 needs them; and then the population's."""
    template = (cases / "catalog_event.gw").read_text().replace("../data", f"{cases.parent}/data")
    definition = re.search(r"def recorded\(site\) = (.*?\))\n(?=data)", template, re.S)
    template = template.replace(definition[0], "")
    for values in csv.DictReader((cases / "catalog_events.csv").read_text().splitlines()):
        name, text = values.pop("name"), re.sub(r"let name = .*", "", template)
        for key, value in values.items():
            text = re.sub(rf"(let {key} = )\S+", rf"\g<1>{value}", text)
        for site in ("H1", "L1"):
            own = definition[1].replace('" + name + "_" + site + "', f"{name}_{site}")
            text = text.replace(f'recorded("{site}")', own.replace("= site", f'= "{site}"'))
        (path := Path(f"{name}.gw")).write_text(text)
        yield path
    text = (cases / "catalog_population.gw").read_text().replace("../data", f"{cases.parent}/data")
    Path("by_hand.gw").write_text(re.sub(r"results\(.*\)", 'posteriors("GW*.h5")', text))
    yield Path("by_hand.gw")


def population(cases: Path, new: Program, old: Program) -> None:
    header("`catalog_population.gw`", "CPU", "ln BF")
    runs = [old.run(each) for each in by_hand(cases)]
    row(
        "release 0.1's nine runs",
        f"{sum(t for t, _ in runs):.0f} s",
        f"{runs[-1][1]['log_bayes_factor']:.2f}",
    )
    for name in ("one command", "the same again, with its events at hand"):
        seconds, found = new.run(cases / "catalog_population.gw")
        row(name, f"{seconds:.1f} s", f"{found['log_bayes_factor']:.2f}")


def pair(cases: Path, new: Program, old: Program) -> None:
    header("`catalog_pair.gw`", "its two events alone", "ratio")
    events = [each for each in by_hand(cases) if each.stem in ("GW170104", "GW170814")]
    new.run(cases / "catalog_pair.gw")
    both = mean(new.run(cases / "catalog_pair.gw", seed=seed)[0] for seed in (1, 2))
    alone = sum(new.run(each, seed=seed)[0] for each in events for seed in (1, 2)) / 2
    row(f"{both:.1f} s", f"{alone:.1f} s", f"{both / alone:.2f}")


def catalog_of(folder: Path, count: int, sigma: float = triggers.TRUTH["sigma"]) -> Path:
    shutil.copytree(MODELS, folder)
    triggers.write(folder / "events.csv", count, sigma)
    return folder / "from_strain.gw"


def samples(cases: Path, new: Program, old: Program) -> None:
    """The reference for ln L is the sum of the events' evidences, with the population as prior."""
    header("σ", "CPU", "the events' variance", "with more samples", "ratio", "error of ln L")
    model, mu = catalog_of(folder := Path("narrow"), 10, sigma := 0.01), triggers.TRUTH["mu"]
    seconds, _ = new.run(model, "--set", f"sigma={sigma}", "-o", folder)
    made = gwdsl.load(folder / "from_strain.h5").diagnostics["event_results"]
    before, after = made["more_samples"][0]["event_variance"], made["event_variance"]
    ours = json.loads(
        new("eval", model, "--set", f"sigma={sigma}", "--at", f"mu={mu}", "--json").output
    )[0]

    text, table = (MODELS / "event.gw").read_text(), folder / "events.csv"
    masses = f"Normal({mu} Msun, {sigma} Msun) in [20 Msun, 50 Msun]"
    for given, population in {
        "param chirp_mass ~ .*": f"param mass_1_source ~ {masses}",
        "param luminosity_distance ~ .*": "param redshift ~ UniformSourceFrame(0.05, 0.4)",
        r"inject\((cbc\(.*?)\),": r"\1,",
        "marginalize .*": "marginalize ra, dec, psi, theta_jn, phase, geocent_time",
    }.items():
        text = re.sub(given, population, text)
    Path("direct.gw").write_text(text)
    _, events = new.run(Path("direct.gw"), "--each", table)
    miss = ours["log_likelihood"] - sum(each["log_evidence"] for each in events)
    error = np.sqrt(ours["variance"] + sum(each["log_evidence_error"] ** 2 for each in events))
    figures = f"{before:.3f}", f"{after:.3f}", f"{before / after:.1f}", f"{miss:.2f} ± {error:.2f}"
    row(f"{sigma} Msun", f"{seconds:.0f} s", *figures)


def scale(cases: Path, new: Program, old: Program) -> None:
    from distributed import LocalCluster

    def peak_megabytes() -> float:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3

    header("events", "wall", "for each", "the command's memory", "a worker's", *triggers.TRUTH)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    new.run(MODELS / "event.gw")
    with (
        LocalCluster(n_workers=2, env={"GWDSL_CACHE": str(new.cache)}, **options) as local,
        local.get_client() as client,
    ):
        for count in (25, 100):
            model = catalog_of(folder := Path(f"events_{count}"), count)
            done = new(
                "run",
                model,
                "-o",
                folder,
                "--seed",
                1,
                "--json",
                "--scheduler",
                local.scheduler_address,
            )
            found = json.loads(done.output)["parameters"]
            row(
                count,
                f"{done.wall_seconds:.0f} s",
                f"{done.wall_seconds / count:.2f} s",
                f"{done.megabytes:.0f} MB",
                f"{max(client.run(peak_megabytes).values()):.0f} MB",
                *(
                    "{median:.1f} ({lower:.1f} to {upper:.1f})".format(**found[x])
                    for x in triggers.TRUTH
                ),
            )


PARTS: dict[str, Callable[[Path, Program, Program], None]] = {
    each.__name__: each for each in (aligned, precessing, population, pair, samples, scale)
}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    with data_folder(options.data) as data, tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        release = (options.release or scratch).resolve()
        if not options.release and {*options.only} & {"aligned", "precessing", "population"}:
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
            subprocess.run(["tar", "-x"], input=archive, cwd=scratch, check=True)
        new = Program(scratch / "new", Path(gwdsl.__file__).parents[1])
        old, public = Program(scratch / "old", release), (data / "data" / "catalog").is_dir()
        for part in options.only:
            if part in ("population", "pair") and not public:
                print(f"\n{part} needs the strain of eight events, in DATA/data/catalog.")
                continue
            (scratch / f"of_{part}").mkdir()
            with chdir(scratch / f"of_{part}"):
                PARTS[part](data / "cases", new, old)


if __name__ == "__main__":
    main()
