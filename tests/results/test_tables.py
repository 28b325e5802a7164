"""Tables as text, JSON, Markdown and LaTeX."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made import result_of
from markdown_it import MarkdownIt

from gwdsl.cli.main import main
from gwdsl.results.text import escaping
from gwdsl.results.text.rounding import rounded

ODD = r"\input{x} <b>$a_b^c$ & 5% | [x](y) *z* `q` #1 ~ --"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    u = (np.arange(2000) + 0.5) / 2000
    columns = {
        "chirp_mass": 30 + 4 * u**2,
        "geocent_time": 1126259462.4 + 0.01 * u,
        "amplitude": 1e-22 * (1 + u),
        "both": np.where(u < 0.5, u, u + 5),
        ODD + " é α 中\x1b[2J\n": -u,
    }
    units = dict(zip(columns, ["Msun", "s", "Gpc^-3 yr^-1", "", ODD], strict=True))
    path = tmp_path_factory.mktemp("tables") / "r.h5"
    result_of(
        columns,
        units=units,
        labels={"chirp_mass": r"\input{x}"},
        injected={"chirp_mass": 31.23456789},
        converged=False,
        warnings=[ODD + "\n\\input{x}"],
    ).save(path)
    return path


@pytest.fixture
def summary(saved, capsys):
    def run(*arguments, status=0):
        assert main(["summary", str(saved), *arguments]) == status
        return capsys.readouterr()[bool(status)]

    return run


def test_text_and_json(summary):
    text = summary("--interval", "upper", "--level", "0.5", "--parameters", "chirp_mass")
    assert "50% upper limit" in text and "31.00" in text and "geocent_time" not in text
    assert "\x1b" not in summary("--interval", "hdi")
    found = json.loads(summary("--format", "json", "--interval", "hdi"))
    assert found["interval"] == "hdi" and len(found["parameters"]["both"]["pieces"]) == 2
    assert (
        json.loads(summary("--json", "--interval", "lower"))["parameters"]["both"]["upper"] == "inf"
    )
    assert "two formats" in summary("--json", "--format", "latex", status=2)
    assert "did you mean chirp_mass?" in summary("--parameters", "chirp_mas", status=2)


def test_markdown_shows_names_as_text(summary):
    html = MarkdownIt("commonmark").enable("table").render(summary("--format", "markdown"))
    assert html.count("<tr>") == 6 and html.count("</td>") == 30 and "NOT CONVERGED" in html
    assert html.count(ODD.replace("&", "&amp;").replace("<b>", "&lt;b&gt;")) == 3


@given(st.text(st.sampled_from("\\`*_[]()<>|&~#!-+=.:/ab1 "), max_size=20))
def test_any_text_survives_markdown(text):
    (inline,) = MarkdownIt().enable("strikethrough").parseInline(escaping.markdown(f"a{text}a"))
    assert [(each.type, each.content) for each in inline.children] == [("text", f"a{text}a")]


def test_latex_is_rounded_to_the_errors(summary):
    table = summary("--format", "latex")
    assert r"$\mathcal{M}$ & $31.00^{+2.61}_{-0.99}$ & $31.2$ & $M_\odot$" in table
    assert r"1126259462.4050^{+0.0045}_{-0.0045}" in table
    assert r"$(1.50^{+0.45}_{-0.45}) \times 10^{-22}$" in table


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(summary, tmp_path):
    tables = [summary("--format", "latex", "--interval", k) for k in ("symmetric", "hdi", "upper")]
    assert all("NOT CONVERGED" in table and r"\input" not in table for table in tables)
    body = "\n\n".join(tables)
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "-no-shell-escape", "t"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


@given(st.floats(-1e15, 1e15), st.floats(1e-30, 1e15))
def test_rounding_loses_less_than_a_hundredth_of_the_width(value, width):
    (text,) = rounded([value], width)
    assert abs(float(text) - value) <= 0.00501 * width + 1e-15 * abs(value)
    assert float(text) or not text.startswith("-")
