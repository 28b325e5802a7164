"""Whatever a model, its files or a result are called, every output shows it as text."""

import csv
import io
import json
import re
import shutil
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from itertools import cycle
from xml.etree import ElementTree

import numpy as np
import pytest
from browser import chromium, image_widths, opened
from markdown_it import MarkdownIt
from typesetting import typeset

import gwdsl
from gwdsl.cli.main import main

HTML, TEX, MARKDOWN = "<img src=x onerror=alert(1)>", r"$\bad{$%#&^~", "[a](b)|*c*`d`"
DOT, FORMULA, TERMINAL = r'\N&lt;"];x->y', "=SUM(1+1)", "\x1b[31m[bold]"
EACH = [FORMULA, HTML, TEX, MARKDOWN, DOT]
ALL = "".join(EACH)
MODEL, RESULT = f"{FORMULA}{TEX}{HTML}{TERMINAL}.gw", f"{FORMULA}{TEX}{TERMINAL}.h5"

TABLE_MODEL = f"""# </code></pre><script>alert(1)</script> {ALL} {TERMINAL}
data points = table("{FORMULA}{HTML}$_$.csv")
let label = '{ALL}{TERMINAL}'
param __script__ ~ Normal(0, 1)  # \\end{{document}} -->
param 質量_é ~ Normal(0, if label == "</style>" then 2 else 1)
let node = __script__ + 質量_é
observe points['{TEX}{DOT}'] ~ Normal(node * points['{FORMULA}'], points['{HTML}{MARKDOWN}'])
observe points['{FORMULA}'] ~ Normal(質量_é, 3)
sampler dynesty(nlive = 150, seed = 1)
"""
CATALOG_MODEL = f"""hyper mu ~ Normal(0, 1)
population _p_ {{ _x_ ~ Normal(mu, 1) }}
data events = posteriors("$e$/*.csv", prior = column('{TEX}{FORMULA}', over = [_x_]))
observe events ~ Catalog(_p_)
selection none
sampler dynesty(nlive = 150, seed = 1)
"""


def gw(*arguments, statuses=(0,)):
    """What a command prints, none of which may steer the terminal."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        status = main(list(map(str, arguments)))
    assert status in statuses, errors.getvalue()
    assert not re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", out.getvalue() + errors.getvalue())
    return out.getvalue()


def write_table(path, columns):
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(rows)


def ran(folder, text):
    (folder / MODEL).write_text(text, encoding="utf-8")
    gw("run", folder / MODEL, "-o", folder / RESULT)
    return folder / MODEL, folder / RESULT


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    columns = {FORMULA: [1, 2, 3], TEX + DOT: [0.5, 1.1, 1.4], HTML + MARKDOWN: [1, 1, 1]}
    write_table(folder / f"{FORMULA}{HTML}$_$.csv", columns)
    return ran(folder, TABLE_MODEL)


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("catalog"), np.random.default_rng(0)
    (folder / "$e$").mkdir()
    for name in [*EACH, TERMINAL]:
        columns = {"_x_": rng.normal(rng.normal(), 0.5, 200).tolist(), TEX + FORMULA: [0.1] * 200}
        write_table(folder / "$e$" / f"{name}.csv", columns)
    return ran(folder, CATALOG_MODEL)


@pytest.fixture(scope="module")
def forged(table):
    """A stranger's result, with markup wherever the file holds a string."""
    result, path = gwdsl.load(table[1]), table[1].with_name(f"{HTML}.h5")
    columns = dict(zip([*EACH[:2], TEX + TERMINAL], result.weighted_samples.values(), strict=False))
    columns |= {MARKDOWN: columns[HTML] + 1, DOT: columns[HTML] - 1}
    columns |= result.weighted_samples
    provenance = {**result.provenance, "seed": ALL, "sampler": {"name": ALL + TERMINAL}, ALL: ALL}
    replace(
        result,
        weighted_samples=columns,
        parameter_names=[HTML, TEX + TERMINAL, "__script__"],
        units=dict(zip(columns, cycle(EACH[::-1]))),
        labels=dict.fromkeys(columns, r"\bad"),
        warnings=[ALL + TERMINAL + "\n\\bad"],
        diagnostics={**result.diagnostics, HTML: {TEX: [ALL]}},
        provenance=provenance,
    ).save(path)
    return path


@pytest.fixture(scope="module")
def browser():
    with chromium() as made:
        yield made


def cells_of(text):
    """Those of a CSV file, none of which a spreadsheet may take for a formula."""
    cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
    for cell in cells:
        assert not re.match(r"\s*[=+@-]", cell) or np.isfinite(float(cell)), cell
    return cells


def in_pdf(path):
    if not shutil.which("pdftotext"):
        pytest.skip("there is no pdftotext")
    return subprocess.run(["pdftotext", "-raw", path, "-"], capture_output=True).stdout.decode()


def in_svg(content):
    """Its text, once it is known to hold only a drawing."""
    elements = list(ElementTree.fromstring(content).iter())
    assert not {each.tag.split("}")[1] for each in elements} & {"script", "img", "a"}
    assert not [name for each in elements for name in each.attrib if name.startswith("on")]
    return [each.text for each in elements if each.tag.endswith("}text")]


def test_summary_as_text_json_and_markdown(forged):
    assert all(each in gw("summary", forged) for each in EACH)
    assert {*json.loads(gw("summary", forged, "--json"))["parameters"]} >= {HTML, DOT}
    markdown = MarkdownIt("commonmark").enable("table")
    rendered = markdown.render(gw("summary", forged, "--format", "markdown"))
    page = ElementTree.fromstring(f"<p>{rendered}</p>")
    assert {each.tag for each in page.iter()} <= {*"p table thead tbody tr th td ul li".split()}
    assert {each.text for each in page.iter("td")} >= {*EACH}


def test_summary_as_latex(forged, tmp_path):
    wide = r"\documentclass{article}\usepackage[paperwidth=60cm]{geometry}\begin{document}"
    table = gw("summary", forged, "--format", "latex")
    text = typeset(f"{wide}\n{table}\n\\end{{document}}", tmp_path)
    assert HTML in text and r"$\bad{$%#&" in text


def test_compare(table, forged):
    text = gw("compare", table[1], forged, "--same-data")
    assert HTML in text and FORMULA + TEX in text
    assert len(json.loads(gw("compare", table[1], forged, "--same-data", "--json"))["results"]) == 2


def test_export(table, forged, tmp_path):
    gw("export", table[1], tmp_path / "own.csv")
    assert "質量_é" in cells_of((tmp_path / "own.csv").read_text(encoding="utf-8"))
    gw("export", forged, tmp_path / "other.csv", statuses=(2,))
    gw("export", forged, tmp_path / "other.json")
    assert FORMULA in json.loads((tmp_path / "other.json").read_text())


def test_plot(table, forged, tmp_path):
    gw("plot", forged, forged, "--labels", TEX, HTML, "-o", tmp_path / "corner.pdf")
    assert all(each in in_pdf(tmp_path / "corner.pdf") for each in (TEX, HTML, MARKDOWN))
    gw("plot", table[1], "--kind", "check", "-o", tmp_path / "check.svg")
    in_svg((tmp_path / "check.svg").read_bytes())


@pytest.mark.slow(ci=True)
def test_report(browser, forged, tmp_path):
    gw("report", forged, "-o", tmp_path / "r.html")
    page, events = opened(browser, tmp_path / "r.html")
    assert events == [] and page.locator("script, body style").count() == 0
    assert len(image_widths(page)) == page.locator("figure").count() > 0
    assert page.locator("#parameters tbody th").all_inner_texts()[0] == HTML
    assert TABLE_MODEL.replace("\x1b", "?").strip() in page.inner_text("#model")
    assert all(ALL in page.inner_text(part) for part in ("header", "#diagnostics", "#provenance"))
    assert HTML in page.title()


def test_explain(table, tmp_path):
    model, setting = table[0], ["--set", f"label={MARKDOWN}{TERMINAL}{TEX}"]
    assert TEX + DOT in gw("explain", model) and TEX in gw("explain", model, *setting)
    assert json.loads(gw("explain", model, "--json"))["model"] == str(model)
    in_svg(gw("explain", model, "--format", "svg"))
    gw("explain", model, "-o", tmp_path / "graph.pdf")
    assert TEX + DOT in in_pdf(tmp_path / "graph.pdf")
    text = re.sub(r"\s", "", typeset(gw("explain", model, "--format", "latex"), tmp_path))
    # TeX's typewriter font turns the backquote into a curved one.
    assert all(each.replace(" ", "") in text.replace("‘", "`") for each in EACH)


@pytest.mark.skipif(not shutil.which("dot"), reason="there is no Graphviz")
def test_explain_as_dot(table):
    source = gw("explain", table[0], "--format", "dot").encode()
    drawn = subprocess.run(["dot", "-Tsvg"], input=source, capture_output=True, check=True)
    assert f"points.{TEX}{DOT}" in in_svg(drawn.stdout) and not drawn.stderr


def test_simulate(table, tmp_path):
    gw("simulate", table[0], "--seed", 1, "-o", tmp_path / "made")
    assert len([cells_of(p.read_text(encoding="utf-8")) for p in tmp_path.rglob("*.csv")]) > 1
    (model,) = tmp_path.rglob("*.gw")
    assert gwdsl.compile(model).parameter_names == ["__script__", "質量_é"]


@pytest.mark.slow
def test_calibrate(table, tmp_path):
    assert "質量_é" in gw("calibrate", table[0], "-n", 3, "-o", tmp_path, statuses=(0, 1))
    assert "__script__" in in_pdf(tmp_path / "pp.pdf")


@pytest.mark.slow
def test_a_catalogue(browser, catalog, tmp_path):
    model, result = catalog
    names = cells_of(gw("predict", model, result, "--events", 2))
    assert {f"'{FORMULA}", HTML, TEX, MARKDOWN, DOT} <= {*names}
    gw("plot", result, "-o", tmp_path / "plots", "--format", "pdf")
    assert all(each in in_pdf(tmp_path / "plots" / "diagnostics.pdf") for each in (TEX, MARKDOWN))

    gw("report", result, "-o", tmp_path / "r.html")
    page, events = opened(browser, tmp_path / "r.html")
    assert events == [] and len(image_widths(page)) == page.locator("figure").count() >= 5
    assert {*page.locator("#diagnostics th").all_inner_texts()} >= {*EACH}

    gw("explain", model, "-o", tmp_path / "explained")
    assert FORMULA in typeset(gw("explain", model, "--format", "latex"), tmp_path)
    for form in ("text", "markdown", "latex"):
        assert "effective samples" in gw("summary", result, "--format", form)
    gw("reweight", result, model, "-o", tmp_path / "again.h5")
    gw("report", tmp_path / "again.h5", "-o", tmp_path / "again.html")
    assert opened(browser, tmp_path / "again.html")[1] == []
