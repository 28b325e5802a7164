"""What Jupyter shows of a model and a result."""

from xml.etree import ElementTree

import numpy as np
import pytest
from made import result_of

import gwdsl

HOSTILE = "<img src=x onerror=alert(1)>&amp;"


def shown(item):
    formatters = pytest.importorskip("IPython.core.formatters")
    page = ElementTree.fromstring(formatters.DisplayFormatter().format(item)[0]["text/html"])
    assert page.find(".//img") is None
    return [[cell.text for cell in row] for row in page.iter("tr")], "".join(page.itertext())


def test_a_model():
    prior = f'Uniform(0, if "{HOSTILE}" == "" then 1 Mpc else 2 Mpc)'
    rows, text = shown(gwdsl.compile(source=f"param x ~ {prior}\nlet y = 2 * x"))
    assert rows[1:] == [["x", "sampled", "Mpc", prior], ["y", "derived", "Mpc", None]]
    assert "1 sampled" in text


def test_a_result():
    result = result_of({HOSTILE: np.linspace(0, 1, 100_001)}, converged=False, warnings=[HOSTILE])
    rows, text = shown(result)
    assert rows[1] == [HOSTILE, "0.500", "0.050", "0.950", None]
    assert text.startswith("THIS RUN HAS NOT CONVERGED")
    assert "ln Z = -10.0" in text and f"Warning: {HOSTILE}" in text
