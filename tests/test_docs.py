"""The manual's examples run, and its reference names everything."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import gwdsl
from gwdsl.cli.main import main
from gwdsl.cli.parser import parsers
from gwdsl.compiler.core.mathematics import FUNCTIONS
from gwdsl.compiler.priors.families import FAMILIES
from gwdsl.physics.names import STANDARD
from gwdsl.syntax.units import UNITS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_RUN = re.compile(r"^gwdsl (run models/(population|splines|catalog/\w+).gw|calibrate)", re.M)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The files that the examples name. White noise stands in for GWOSC's strain."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "models" / "line.csv", tmp_path)
    shutil.copy(ROOT / "models" / "survey.gw", tmp_path)
    shutil.copytree(ROOT / "models" / "survey", "survey")
    Path("trials").mkdir()
    for name, effects in enumerate(np.random.default_rng(0).normal(0, 1, (3, 200))):
        np.savetxt(f"trials/{name}.csv", effects, header="effect")
    np.savetxt("H1_psd.txt", [[0, 1e-46], [1024, 1e-46]])
    np.savetxt("H1_CalEnv.txt", [[f, 1, 0, 0.95, -0.03, 1.05, 0.03] for f in (10, 1024)])
    for name in ("H1", "L1"):
        with h5py.File(f"{name}.hdf5", "w") as file:
            file["strain/Strain"] = np.random.default_rng(1).normal(0, 3.2e-22, 32 * 2048)
            file["strain/Strain"].attrs.update(Xstart=1126259446, Xspacing=1 / 2048)
            file["meta/Detector"] = name


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "page", [p for p in PAGES if {"gw", "python"} & dict(blocks(p)).keys()], ids=lambda p: p.name
)
def test_examples_run(page, folder):
    run([each for each in blocks(page) if not LONG_RUN.search(each[1])])


@pytest.mark.slow
def test_the_long_examples_run(folder):
    chosen = [each for page in PAGES for each in blocks(page) if LONG_RUN.search(each[1])]
    assert "sh" in dict(chosen)
    run(chosen)


def run(examples):
    for language, code in examples:
        if language == "gw":
            model = gwdsl.compile(source=code)
            values = model.log_likelihood(model.sample_prior(2, seed=0), exact=True)
            assert np.isfinite(values.max())  # a draw may be past max_variance
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            for line in re.findall(r"^gwdsl (.*)", code, re.M):
                assert main(shlex.split(line)) == 0, line


def test_the_readme_opens_with_the_model_that_it_runs():
    assert blocks(PAGES[0])[0] == ("gw", (ROOT / "models" / "binary.gw").read_text())


def test_the_tutorial_shows_the_population_that_it_runs():
    shown = [code for _, code in blocks(ROOT / "docs" / "tutorial.md") if "Catalog" in code]
    for code, name in zip(shown, ("population.gw", "splines.gw"), strict=True):
        assert code in (ROOT / "models" / name).read_text()


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            path = page.parent / target if target else page
            text = path.read_text(encoding="utf-8", errors="replace").lower()  # it may be a picture
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in text, (page.name, anchor)


def test_the_reference_names_everything():
    named = set(
        re.findall(r"`(\w+)[`(]", (ROOT / "docs" / "language.md").read_text(encoding="utf-8"))
    )
    assert not {*(each.name for each in FAMILIES + FUNCTIONS), *STANDARD, *UNITS} - named


@pytest.mark.parametrize("name", [each.prog.split()[1] for each in parsers()[1]])
def test_the_reference_names_every_flag(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    page = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    (row,) = re.findall(rf"^\| `gwdsl {name}\b.*", page, re.M)
    flags = r"(?<=[\s\[(`])--?[a-z][-a-z]*"
    assert {*re.findall(flags, row)} == {*re.findall(flags, usage)} - {"-h"}


def test_the_reference_names_the_standard_library():
    page = (ROOT / "docs" / "populations.md").read_text(encoding="utf-8")
    library = "".join(path.read_text() for path in (ROOT / "models" / "std").glob("*.gw"))
    names = re.findall(r"^(?:dist|population|let) (\w+)", library, re.M)
    assert len(names) > 20 and not {*names} - {*re.findall(r"`(\w+)[`(]", page)}


@pytest.mark.slow
def test_the_example_scripts(folder, capsys):
    fit = runpy.run_path(str(ROOT / "examples" / "fit_arrays.py"))
    assert fit["lifetime"]["lower"] < 3 < fit["lifetime"]["upper"]
    compared = runpy.run_path(str(ROOT / "examples" / "compare_models.py"))
    assert compared["free"].log_evidence > compared["pinned"].log_evidence + 8


@pytest.mark.slow
@pytest.mark.parametrize("name, count", [("binary", 11), ("burst", 7), ("neutron_stars", 13)])
def test_a_worked_model_recovers_what_it_injects(name, count):
    result = gwdsl.compile(f"models/{name}.gw").run(seed=1)
    intervals = result.summary(0.9 if name == "binary" else 0.99)["parameters"]
    assert result.converged and len(result.parameter_names) == count
    for parameter in result.parameter_names:
        assert (
            intervals[parameter]["lower"]
            < result.injected[parameter]
            < intervals[parameter]["upper"]
        )


def test_the_site_builds_with_coloured_models(tmp_path):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    assert re.search(
        r"<span style[^>]*>param</span>", (tmp_path / "tutorial/index.html").read_text()
    )


def test_the_map_of_the_paper_names_models_that_ship():
    names = re.findall(r"`([\w/]+\.gw)`", (ROOT / "docs" / "mathematics.md").read_text("utf-8"))
    assert len({*names}) > 10 and all((ROOT / "models" / name).exists() for name in names)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["marginalized", "source_frame"])
def test_the_papers_marginalizations_recover_the_signal(name):
    result = gwdsl.compile(f"models/paper/{name}.gw").run(seed=1)
    assert result.converged and result.distance_likelihood()
    for column, truth in {"chirp_mass": 30, "luminosity_distance": 2000}.items():
        ((lower, upper),) = result.interval(column)
        assert lower < truth < upper


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples" / "bilby").glob("*.gw")), ids=lambda path: path.stem
)
def test_bilbys_examples_are_valid(path):
    if re.search(r"gwosc\(|--functions", path.read_text()):
        pytest.skip("its data are not in the repository")
    assert main(["check", str(path)]) == 0
