"""`gwdsl plot`, on real runs."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from catalogs import ROOT
from figures import texts
from helpers import compiled

import gwdsl
from gwdsl.cli.main import main
from gwdsl.results.plot_data import as_array

MODEL = "param m ~ Normal(0, 3)\nobserve [1, 2] ~ Normal(m, 1)\nsampler dynesty(nlive = 200)"


@pytest.fixture(scope="module")
def results():
    return {"a": compiled(MODEL).run(seed=1), "b": compiled(MODEL).run(seed=1, sampler="emcee")}


@pytest.fixture
def plot(results, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, result in results.items():
        result.save(f"{name}.h5")

    def command(words, *more):
        return main(["plot", *words.split(), *map(str, more)]), capsys.readouterr().err

    return command


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.slow(ci=True)
def test_with_no_output_every_kind_goes_into_a_folder(plot):
    status, said = plot("a.h5 b.h5 --truth m=1 --priors --format svg")
    apart = [f"{kind}_{n}.svg" for kind in ("check", "diagnostics", "trace") for n in (1, 2)]
    assert (status, names_in("a_b_plots")) == (0, sorted([*apart, "corner.svg"]))
    assert said.count("Wrote a_b_plots/") == 7


def test_a_file_is_replaced_only_by_force(plot):
    assert plot("a.h5 --kind corner")[0] == 0
    first = Path("a_corner.png").read_bytes()
    assert first.startswith(b"\x89PNG")
    status, said = plot("b.h5 -o a_corner.png")
    assert status == 2 and "--force" in said and Path("a_corner.png").read_bytes() == first
    assert plot("b.h5 -o a_corner.png --force")[0] == 0
    assert Path("a_corner.png").read_bytes() != first


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.h5 -o x.jpg", ".png, .pdf or .svg"),
        ("a.h5 -o x.png --format pdf", "remove --format"),
        ("a.h5 -o nowhere/x.png", "cannot write"),
        ("a.h5 -o b.h5/ --kind corner", "b.h5"),
        ("a.h5 --kind sky", "it has corner, check, trace and diagnostics"),
        ("a.h5 b.h5 --kind trace", "shows one result"),
        ("a.h5 --parameters m,n", "no column n"),
        ("a.h5 --truth m", "NAME=VALUE"),
        ("a.h5 --truth m=nan", "not a finite number"),
        ("c.h5", "no file c.h5"),
    ],
)
def test_an_error_writes_nothing(plot, words, message):
    status, said = plot(words)
    assert status == 2 and message in said and names_in(".") == ["a.h5", "b.h5"]


def test_what_is_missing_or_unconverged_is_reported(plot, results):
    exhibits = {"omitted": {"check": as_array("it \x1b[31mbroke")}}
    bare = {"m": results["a"].weighted_samples["m"]}
    changes = {"weighted_samples": bare, "units": {"m": ""}, "converged": False}
    replace(results["a"], exhibits=exhibits, **changes).save("c.h5")
    status, said = plot("c.h5 -o out")
    assert (status, names_in("out")) == (0, ["corner.png"])
    assert "check plot of c" in said and "it ?[31mbroke" in said and "NOT CONVERGED" in said.upper()


def test_a_result_of_format_1(plot):
    old = ROOT / "tests" / "results" / "formats" / "version_1.h5"
    assert plot("-o old.pdf", old)[0] == 0 and Path("old.pdf").read_bytes().startswith(b"%PDF")
    status, said = plot("--kind trace", old)
    assert status == 2 and "run the model again" in said


def test_traces_show_the_samplers_own_paths(results):
    nested, walkers = results["a"].exhibits["nested"], results["b"].exhibits["walkers"]
    dots = gwdsl.plot(results["a"], "trace").axes[0].collections[0].get_offsets()
    assert (dots[:, 0] == -nested["log_volume"]).all() and (dots[:, 1] == nested["m"]).all()
    figure = gwdsl.plot(results["b"], "trace")
    assert (figure.axes[0].lines[3].get_ydata() == walkers["m"][:, 3]).all()
    assert "burn-in" in texts(figure)


@pytest.mark.slow
def test_matplotlib_waits_until_it_is_needed_and_pyplot_never_is(plot):
    code = """import sys, gwdsl, gwdsl.cli.commands.results.plot
assert "matplotlib" not in sys.modules
gwdsl.plot("a.h5").savefig("a.pdf")
assert "matplotlib.pyplot" not in sys.modules and b"/Type3" not in open("a.pdf", "rb").read()"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "own"), [("binary", "sky waveform"), ("population", "population check")]
)
def test_every_kind_for_an_event_and_a_population(plot, name, own):
    assert main(["run", str(ROOT / "models" / f"{name}.gw"), "--seed", "1"]) == 0
    for ending in ("png", "pdf"):
        status, said = plot(f"{name}.h5 --priors -o {ending} --format {ending}")
        kinds = f"corner trace diagnostics {own}".split()
        assert (status, names_in(ending)) == (0, sorted(f"{kind}.{ending}" for kind in kinds))
        assert " plot" not in said
