"""The command line, as a user meets it."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import TRUTH, event
from scipy import stats

import gwdsl
from gwdsl.cli.main import main
from gwdsl.inference.catalogs import population

MODEL = "let width = 1\nparam x[2] ~ Uniform(-5, 5)\nobserve [0, 1] ~ Normal(x, width)\n"


@pytest.fixture
def gw(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds m.gw, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    Path("m.gw").write_text(MODEL + "sampler dynesty(nlive = 200)")

    def gw(line):
        return main(line.split()), *capsys.readouterr()

    return gw


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_eval_at_a_point_and_at_a_table(gw):
    status, out, _ = gw("eval m.gw --at x[0]=0 x[1]=3 --set width=2 --json")
    expected = {"log_prior": -np.log(100), "log_likelihood": stats.norm(0, 2).logpdf([0, 2]).sum()}
    assert status == 0 and strict(out) == [pytest.approx(expected)]
    Path("p.csv").write_text("note,x[1],x[0]\na,1,0\nb,7,0\n")
    rows = strict(gw("eval m.gw --at p.csv --exact --json")[1])
    assert [row["log_prior"] for row in rows] == [pytest.approx(-np.log(100)), "-inf"]
    assert "-4.6052" in gw("eval m.gw --at p.csv")[1]


@pytest.mark.slow(ci=True)
def test_eval_of_strain_ignores_what_is_marginalized_and_survives_an_impossible_point(gw):
    Path("e.gw").write_text(event(["chirp_mass", "phase"], ["phase"], noise="zero"))
    Path("p.csv").write_text(f"chirp_mass,phase\n{TRUTH['chirp_mass']},oops\n-1,0\n")
    best, impossible = strict(gw("eval e.gw --at p.csv --json")[1])
    snr = np.sqrt(2 * (best["log_likelihood_ratio"] - best["log_likelihood"]))
    assert best["network_optimal_snr"] == pytest.approx(snr, abs=0.01)
    assert best["network_matched_filter_snr"] == pytest.approx(snr, abs=0.01)
    assert (impossible["log_prior"], impossible["log_likelihood"]) == ("-inf", "nan")


def test_run_summary_and_export(gw):
    status, table, log = gw("run m.gw --seed 1")
    assert status == 0 and "x[1]" in table and "ln Z = -4." in table and "Saved m.h5" in log
    assert gw("summary m.h5")[1] == table
    summary, result = strict(gw("summary m.h5 --json --level 0.68")[1]), gwdsl.load("m.h5")
    assert summary["log_evidence"] == result.log_evidence and summary["log_bayes_factor"] is None
    assert summary["parameters"]["x[1]"] == pytest.approx(
        {"median": 1, "lower": 0, "upper": 2}, abs=0.25
    )
    for name, delimiter in (("s.csv", ","), ("s.tsv", "\t"), ("s.dat", " ")):
        assert gw(f"export m.h5 {name}")[0] == 0
        assert Path(name).read_text().split("\n")[0].split(delimiter) == list(result.samples)
        np.testing.assert_array_equal(
            np.loadtxt(name, delimiter=delimiter, skiprows=1)[:, 1], result.samples["x[1]"]
        )
    gw("export m.h5 s.json")
    assert strict(Path("s.json").read_text())["x[0]"] == result.samples["x[0]"].tolist()

    before = Path("m.h5").read_bytes()
    for line in ("run m.gw", "export m.h5 s.csv", "export m.h5 m.h5 --force", "export m.h5 s.xls"):
        status, _, log = gw(line)
        assert status == 2 and "Sampling" not in log and Path("m.h5").read_bytes() == before
    assert strict(gw("run m.gw --force --sampler emcee --json")[1])["log_evidence"] is None


@pytest.mark.parametrize(
    "line, words",
    [
        ("check n.gw", "did you mean m.gw"),
        ("check .", "cannot read"),
        ("check m.gw --set widht=1", "did you mean width"),
        ("check m.gw --set width", "NAME=VALUE"),
        ("check m.gw --set width=(", "never closed"),
        ("eval m.gw", "no value for x[0] and x[1]"),
        ("eval m.gw --at x[0]=1 y=2", "y, which is not sampled"),
        ("eval m.gw --at x[0]=1s x[1]=1", "not a finite number"),
        ("eval m.gw --at p.csv", "no file p.csv"),
        ("run m.gw -o nowhere/r.h5", "cannot write"),
        ("run m.gw -o m.gw --force", "one of the inputs"),
        ("run m.gw --workers 0", "workers is 0"),
        ("summary m.gw", "not a gwdsl result"),
    ],
)
def test_a_users_error_gives_status_two_and_a_hint(gw, line, words):
    status, out, log = gw(line)
    assert (status, out) == (2, "") and words in log and "hint:" in log


def test_a_run_that_has_not_converged_says_so_and_is_kept(gw):
    Path("m.gw").write_text(MODEL + "sampler emcee(max_steps = 20)")
    status, _, log = gw("run m.gw")
    assert status == 1 and "HAS NOT CONVERGED" in log
    assert "HAS NOT CONVERGED" in gw("summary m.h5")[2]


def test_a_result_is_kept_when_its_name_is_taken_during_the_run(gw, monkeypatch):
    start = population.start
    monkeypatch.setattr(
        population, "start", lambda *a: Path("m.h5").write_text("theirs") and start(*a)
    )
    status, _, log = gw("run m.gw")
    (rescued,) = Path().glob("m-*.h5")
    assert status == 1 and str(rescued) in log and gwdsl.load(rescued).converged
    assert Path("m.h5").read_text() == "theirs"


def test_check_loads_no_heavy_library():
    script = (
        "import sys; from gwdsl.cli.main import main; main(['check', 'models/line.gw']);"
        "heavy = {'numba', 'dynesty', 'emcee', 'lal', 'h5py', 'scipy.stats'} & set(sys.modules);"
        "sys.exit(str(heavy) if heavy else 0)"
    )
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=ascii_only
    )
    assert (done.returncode, done.stderr) == (0, "") and "2 sampled" in done.stdout


def test_an_explanation_does_not_replace_the_models_data(gw):
    Path("y.txt").write_text("y\n1\n")
    Path("m.gw").write_text(MODEL + 'data t = table("y.txt")\nobserve t.y ~ Normal(x[0], 1)')
    status, _, log = gw("explain m.gw -o y.txt --force")
    assert status == 2 and "one of the inputs" in log and Path("y.txt").read_text() == "y\n1\n"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("command", ["check", "explain"])
def test_output_to_a_full_disk(gw, command):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "gwdsl", command, "m.gw"], stdout=full, stderr=subprocess.PIPE
        )
    assert done.returncode == 1 and done.stderr.startswith(b"error: cannot write: No space")


@pytest.mark.slow(ci=True)
def test_a_trailing_slash_makes_a_folder(gw):
    Path("p.prior").write_text("x = Uniform(minimum=0, maximum=1)\n")
    for line, written in (
        ("run m.gw --seed 1 -o a/b/", "a/b/m.h5"),
        ("reweight a/b/m.h5 m.gw -o c.h5/", "c.h5/m_reweighted.h5"),
        ("report a/b/m.h5 -o d/", "d/m.html"),
        ("convert p.prior -o e/", "e/p.gw"),
        ("convert p.prior -o d", "d/p.gw"),
    ):
        assert gw(line)[0] == 0 and Path(written).is_file(), line
    status, _, err = gw("export a/b/m.h5 f.csv/")
    assert status == 2 and "folder" in err and not Path("f.csv").exists()


def test_every_model_that_is_compiled_shows_its_warnings(gw):
    idle = "param x, idle ~ iid(Normal(0, 1))\nlet twice = 2 * idle\nobserve 1 ~ Normal(x, 1)"
    Path("w.gw").write_text(f"{idle}\nsampler dynesty(nlive = 50, dlogz = 1)")
    Path("p.gw").write_text("param x ~ Normal(0, 1)\n")
    (warning,) = gwdsl.compile("w.gw").warnings
    err = gw("run w.gw p.gw --seed 1 -o out.h5/")[2]
    assert str(warning) in err and err.count(warning.message) == 1
    status, _, err = gw("run w.gw p.gw --seed 2 -o out.h5/")
    assert status == 2 and "already exists" in err and str(warning) in err
    assert str(warning) in gw("calibrate p.gw --truth w.gw")[2]


def test_a_variable_called_event_leaves_the_events_their_names(gw, monkeypatch):
    drawn = {"GW1": {"event": np.array([0.5])}}
    predictions = SimpleNamespace(variables=["event"], events=lambda *_, **__: drawn)
    result = SimpleNamespace(converged=True, warnings=[])
    monkeypatch.setattr(gwdsl.Model, "predictions", lambda *_, **__: predictions)
    monkeypatch.setattr("gwdsl.cli.commands.results.predict.load", lambda _: result)
    assert gw("predict m.gw r.h5 --events 1")[:2] == (0, "#event,event\nGW1,0.5\n")


def test_fit(gw):
    status, out, _ = gw("fit m.gw --json")
    assert status == 0 and strict(out)["errors"]["x[1]"] == pytest.approx(1, rel=0.1)
    assert "best fit" in gw("fit m.gw")[1]


def test_functions_from_a_file(gw):
    Path("f.py").write_text("print('loaded')\n\ndef doubled(x):\n    return 2 * x\n")
    Path("m.gw").write_text("param x ~ Uniform(-5, 5)\nobserve 2 ~ Normal(doubled(x), 0.2)")
    assert gw("check m.gw")[0] == 2
    status, out, _ = gw("run m.gw --functions f.py --workers 2 --seed 1 --json -o a.h5")
    assert status == 0 and strict(out)
    assert np.median(gwdsl.load("a.h5").samples["x"]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("def doubled(x:\n", "SyntaxError"),
        ("import no_such_module\n", "f.py:1"),
        ("x = 1\n", "defines no function"),
        ("import sys\nsys.exit(3)\n", "SystemExit"),
        ("def doubled(x):\n    return x.oops\n", "f.py:2"),
    ],
)
def test_a_faulty_file_of_functions(gw, code, words):
    Path("f.py").write_text(code)
    Path("m.gw").write_text("param x ~ Uniform(-5, 5)\nobserve 2 ~ Normal(doubled(x), 0.2)")
    status, _, err = gw("check m.gw --functions f.py")
    assert status == 2 and words in err and "Traceback" not in err
