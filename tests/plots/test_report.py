"""The report, as a browser shows it."""

from dataclasses import replace
from pathlib import Path

import pytest
from browser import chromium, image_widths, opened

import gwdsl
from gwdsl.cli.main import main
from gwdsl.plots.kinds import kinds_of
from gwdsl.results.text.summary import NOT_CONVERGED

OLD = Path(__file__).parents[1] / "results" / "formats" / "version_1.h5"
MODEL = "param x ~ Uniform(-5, 5)  # <b>wide</b>\nlet s = 1\nobserve [0, 1] ~ Normal(x, s)\n"


@pytest.fixture(scope="module")
def browser():
    with chromium() as made:
        yield made


@pytest.fixture(scope="module")
def result():
    model = gwdsl.compile(source=MODEL + "sampler dynesty(nlive = 200)", constants={"s": 0.5})
    return model.run(seed=1)


def shown(browser, result, path, **options):
    """The page, which must load quietly and have each plot that applies."""
    gwdsl.report(result, path, **options)
    page, events = opened(browser, path)
    assert len(widths := image_widths(page)) == len(kinds_of(result)) and min(widths) > 300
    assert events == [] and page.locator("script, [src]:not(img), img:not([alt])").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return page


@pytest.mark.slow(ci=True)
def test_the_page_has_the_result_and_can_load_nothing_else(browser, result, tmp_path):
    page = shown(browser, result, tmp_path / "r.html", level=0.5)
    cells = page.locator("#parameters tbody tr").first.locator("th, td").all_inner_texts()
    expected = result.summary(0.5)["parameters"]["x"]
    assert cells[0] == "x" and list(map(float, cells[1:4])) == pytest.approx(
        [expected[key] for key in ("median", "lower", "upper")], abs=1e-3
    )
    assert f"ln Z = {result.log_evidence:.2f}" in page.inner_text("#summary")
    assert MODEL in page.inner_text("#model") and "s\t0.5" in page.inner_text("#model")
    assert "nlive\t200" in page.inner_text("#diagnostics")
    assert f"gwdsl\t{gwdsl.__version__}" in page.inner_text("#provenance")
    assert NOT_CONVERGED not in page.inner_text("body")

    # The policy admits the page's own style, and no script.
    assert page.evaluate("getComputedStyle(document.body).maxWidth") == "960px"
    added = """() => { const s = document.createElement("script"); s.text = "window.ran = 1";
        document.body.append(s); return window.ran }"""
    assert page.evaluate(added) is None
    assert page.pdf().startswith(b"%PDF")


@pytest.mark.slow
def test_an_old_result_that_has_not_converged(browser, tmp_path):
    result = replace(gwdsl.load(OLD), converged=False, warnings=["too <few> samples"])
    page = shown(browser, result, tmp_path / "r.html")
    assert page.inner_text("[role=alert]") == NOT_CONVERGED and "NOT CONVERGED" in page.title()
    assert "too <few> samples" in page.inner_text("header")


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("version_1.html").write_text("mine")
    refused = {"": "--force", "-o r.pdf": ".html", "-o r.html --level 90": "0.9"}
    for options, hint in refused.items():
        assert main(["report", str(OLD), *options.split()]) == 2
        assert hint in capsys.readouterr().err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert main(["report", str(OLD), "--force"]) == 0
    assert Path("version_1.html").read_text(encoding="utf-8").startswith("<!DOCTYPE html>")


def test_a_bad_level_is_not_blamed_on_the_result(tmp_path):
    with pytest.raises(gwdsl.ModelError, match="is not a number"):
        gwdsl.report(OLD, tmp_path / "r.html", level="high")


@pytest.mark.parametrize("change", [{"provenance": {}}, {"diagnostics": {"fast_path": [1]}}])
def test_a_damaged_result_is_an_error(change, tmp_path):
    with pytest.raises(gwdsl.ModelError, match="make no report"):
        gwdsl.report(replace(gwdsl.load(OLD), **change), tmp_path / "r.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, kinds", [("binary", {"sky", "waveform"}), ("population", {"population", "check"})]
)
def test_an_event_and_a_population(browser, name, kinds, tmp_path):
    page = shown(browser, gwdsl.compile(f"models/{name}.gw").run(seed=1), tmp_path / "r.html")
    for kind in {"corner", "trace", "diagnostics", *kinds}:
        assert page.locator(f"#plot-{kind} img").is_visible()
    # No table is cut off on the 680 pixels that a printed page has.
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 900})
    assert page.evaluate(
        "[...document.querySelectorAll('.wide')].every(e => e.scrollWidth <= e.clientWidth)"
    )
