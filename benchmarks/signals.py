"""What a Python waveform and a glitch add to a run, and a ringdown beside the ringdown package.

Each time is that of a whole `gwdsl run` whose kernels are already compiled.
"""

import json
import re
import tempfile
from pathlib import Path

import numpy as np
from common import HERE, data_folder, execute, gwdsl_command, header, parser_for, row, use_one_core

SINGLE = HERE.parent / "models" / "single"
TARGET = {"t0": 1126259462.4083, "ra": 1.95, "dec": -1.27, "psi": 0.82, "duration": 0.2}
RINGDOWN = """import "std/ringdown.gw"
data H1 = strain("{strain[H1]}", psd = "{psd[H1]}")
data L1 = strain("{strain[L1]}", psd = "{psd[L1]}")
data network = segment([H1, L1], start = 1126259458 s, duration = 8 s, band = [20 Hz, 1024 Hz],
                       roll_off = 1 s)
let geocent_time = {target[t0]} s
let ra = {target[ra]}
let dec = {target[dec]}
let psi = {target[psi]}
param final_mass ~ Uniform(40 Msun, 140 Msun)
param final_spin ~ Uniform(0, 0.99)
param scale_0, scale_1 ~ iid(Uniform(0, 5e-21))
param fundamental[4] ~ Normal(0, scale_0)
param overtone[4] ~ Normal(0, scale_1)
let modes = kerr_mode(final_mass, final_spin, 2, 2, 0, fundamental) +
            kerr_mode(final_mass, final_spin, 2, 2, 1, overtone)
observe network ~ TimeDomainNoise(modes, duration = {target[duration]} s)
marginalize fundamental, overtone
"""


def timed(folder: Path, text: str, *options: object):
    """The CPU time of a second run, and its result."""
    import gwdsl

    (model := folder / "model.gw").write_text(text)
    command = "run", model, "-o", folder / "result.h5", "--force", "--seed", 1, *options
    *_, last = (gwdsl_command(*command, cache=str(folder / "cache")) for _ in range(2))
    return last.cpu_seconds, gwdsl.load(folder / "result.h5")


def interval(quantiles) -> str:
    return "{1:.3g} ({0:.3g} to {2:.3g})".format(*quantiles)


def compare(runs: dict, names: list[str]) -> None:
    header("run", "CPU time", "ratio", "ln Z", *names)
    first, _ = next(iter(runs.values()))
    for title, (seconds, result) in runs.items():
        cells = (interval(np.quantile(result.samples[n], [0.05, 0.5, 0.95])) for n in names)
        costs = f"{seconds:.1f} s", f"{seconds / first:.2f}"
        row(title, *costs, f"{result.log_evidence:.2f}", *cells)


def python(data: Path, folder: Path) -> None:
    text = (data / "cases" / "gw150914.gw").read_text() + "marginalize extrinsic\n"
    text = text.replace('import "', f'import "{data}/cases/')
    own = re.sub(r'cbc\("IMRPhenomXAS".*?\)', 'cbc("wrapped")', text)
    runs = {"built in": timed(folder, text)}
    runs["in Python"] = timed(folder, own, "--functions", HERE / "peers" / "lal_in_python.py")
    compare(runs, ["chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"])


def glitch(folder: Path) -> None:
    text = (SINGLE / "glitch.gw").read_text().replace('"black_holes', f'"{SINGLE}/black_holes')
    alone = text[: text.index("param")] + text[text.index("data network") :]
    alone = alone.replace("= both", "= truth").replace("binary + blip", "binary")
    runs = {"the binary alone": timed(folder, alone), "under a glitch": timed(folder, text)}
    compare(runs, ["chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"])


def ringdown(data: Path, folder: Path, peer: str | None) -> None:
    names, files = ("H1", "L1"), (data / "data" / "strain").glob
    strain = {name: str(min(files(f"?-{name}_*-1126259446-32.hdf5"))) for name in names}
    settings = {"strain": strain, "target": TARGET}
    settings["psd"] = {n: f"{data}/cases/GW150914_{n}_psd.txt" for n in names}
    seconds, result = timed(folder, RINGDOWN.format(**settings))
    columns = ["final_mass", "final_spin", "scale_0", "scale_1"]
    header("program", "CPU time", "effective samples", *columns)
    cells = (interval(np.quantile(result.samples[n], [0.05, 0.5, 0.95])) for n in columns)
    row("gwdsl", f"{seconds:.1f} s", round(1 / np.sum(result.weights**2)), *cells)
    if peer:
        done = execute(peer, HERE / "peers" / "ringdown_run.py", json.dumps(settings))
        cells = map(interval, done.json["quantiles"].values())
        row("ringdown", f"{done.cpu_seconds:.1f} s", round(done.json["effective"]), *cells)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=["python", "glitch", "ringdown"])
    parser.add_argument("--ringdown", metavar="PYTHON", help="a Python that has that package")
    options = parser.parse_args()
    use_one_core()
    with data_folder(options.data) as data, tempfile.TemporaryDirectory() as name:
        if options.only in (None, "python"):
            python(data, Path(name))
        if options.only in (None, "glitch"):
            glitch(Path(name))
        if options.only in (None, "ringdown"):
            ringdown(data, Path(name), options.ringdown)


if __name__ == "__main__":
    main()
