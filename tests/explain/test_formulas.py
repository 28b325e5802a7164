"""A formula means what its expression does."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import value
from hypothesis import given, settings
from hypothesis import strategies as st

from gwdsl.compiler.priors.families import FAMILIES
from gwdsl.errors import Source
from gwdsl.explain.latex.formulas import Formulas
from gwdsl.explain.latex.symbols import assigned
from gwdsl.physics.names import STANDARD
from gwdsl.syntax.parser import parse

VALUES = {"u": 1.3, "v": 0.7, "w": 2.1}


def formula(expression, flat=False):
    (statement,), _ = parse(Source("", f"let it = {expression}", Path()))
    formulas = Formulas(assigned(STANDARD, ()), flat=flat)
    return re.sub(r"\\allowbreak ?|\\\*", "", formulas(statement.value).text)


class Reader:
    """Evaluates as a physicist reads: a / b c is a / (b c), and no two signs may meet."""

    def __init__(self, latex):
        latex = re.sub(r"\\(left|right|bigg[lr]|,|times|cdot)", " ", latex)
        self.tokens = re.findall(r"\\mathrm\{pow\}|\\[a-z]+|\d+\.?\d*|\S", latex) + ["end"]

    def take(self, *choices):
        return self.tokens.pop(0) if self.tokens[0] in choices else None

    def sum(self):
        total = -self.ratio() if self.take("-") else self.ratio()
        while sign := self.take("+", "-"):
            total += self.ratio() * (1 if sign == "+" else -1)
        return total

    def ratio(self):
        return self.product() / (self.product() if self.take("/") else 1)

    def product(self):
        result = self.power()
        while self.tokens[0] not in (*"+-/,)}", "end"):
            result *= self.power()
        return result

    def power(self):
        return self.atom() ** (self.atom() if self.take("^") else 1)

    def atom(self):
        token = self.tokens.pop(0)
        if token == r"\frac":
            return self.atom() / self.atom()
        if token == r"\mathrm{pow}":
            return self.take("(") and self.closed(",") ** self.closed(")")
        if token in "({":
            return self.closed(")" if token == "(" else "}")
        return np.float64(VALUES.get(token, token))

    def closed(self, bracket):
        inside = self.sum()
        assert self.take(bracket)
        return inside


EXPRESSIONS = st.recursive(
    st.sampled_from([*VALUES, "2", "0.5", "3"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/^*/"), inner).map(" ".join),
        st.tuples(inner, st.sampled_from("+-*/^"), inner).map(lambda p: f"({' '.join(p)})"),
        inner.map("-{}".format),
        inner.map("(-{})".format),
    ),
    max_leaves=14,
)


def check_reading(expression, flat):
    numbers = {name: np.float64(x) for name, x in VALUES.items()}
    python = re.sub(r"[\d.]+", r"number(\g<0>)", expression).replace("^", "**")
    with np.errstate(all="ignore"):
        expected = eval(python, {"number": np.float64}, numbers)
        if not 1e-6 < abs(expected) < 1e6:
            return
        reader = Reader(formula(expression, flat))
        assert reader.sum() == pytest.approx(expected, rel=1e-6)
    assert reader.tokens == ["end"]


@settings(max_examples=100)
@given(EXPRESSIONS, st.booleans())
def test_a_reader_gets_the_value_of_the_expression(expression, flat):
    check_reading(expression, flat)


def test_every_pair_of_operators_keeps_its_meaning():
    shapes = "({0}u {1} v) {2} w", "u {1} ({0}v {2} w)", "{0}(u {1} v {2} w)"
    for shape, *signs, flat in product(shapes, ("", "-"), "+-*/^", "+-*/^", (False, True)):
        check_reading(shape.format(*signs), flat)


def test_a_long_formula_has_no_part_that_cannot_break():
    long = "(" + " + ".join(["u * v / w"] * 9) + ")"
    expression = f"-{long} / {long} * 2^({long} / 9) / w"
    latex = formula(expression, flat=True)
    assert r"\mathrm{pow}" in latex and formula(f"1 / {long}").startswith("1/")
    preamble = "\n".join(f"let {name} = {x}" for name, x in VALUES.items())
    assert Reader(latex).sum() == pytest.approx(value(expression, preamble))


@pytest.mark.parametrize(
    "expression, latex",
    [
        ("2 * 3", r"2 \times 3"),
        ("2^(u / (v * w))", r"2^{u/(v\,w)}"),
        ("2 * (1 / 3)", r"2 \times \frac{1}{3}"),
        ("1 / 2 s", r"\frac{1}{2\,\mathrm{s}}"),
        ("2 s * u", r"2\,\mathrm{s} \times u"),
        ("(30 Msun)^2", r"(30\,M_\odot)^{2}"),
        ("20 Gpc^-3 yr^-1", r"20\,\mathrm{Gpc}^{-3}\,\mathrm{yr}^{-1}"),
        ("1.5e-22^2", r"(1.5 \times 10^{-22})^{2}"),
        ("1126259462.4", "1126259462.4"),
        ("mass_1_source^2", r"(m_1^{\rm source})^{2}"),
        ("cos_tilt_1 * u", r"\cos\theta_1 \times u"),
        ("2j^2", r"(2\,\mathrm{i})^{2}"),
        ("(u > 0) * v", r"\mathbf{1}[u > 0]\,v"),
        ("0 <= u != 1", r"0 \le u \ne 1"),
        ("u or v and w", r"u\ \text{or}\ (v\ \text{and}\ w)"),
        ("not u or v", r"\text{not}\ (u)\ \text{or}\ v"),
        ("log(abs(sigma_chi))", r"\ln(\lvert \sigma_{\chi}\rvert )"),
        ("sqrt(u)^3", r"(\sqrt{u})^{3}"),
        ("break_mass[1]", r"\mathrm{break\_mass}[1]"),
    ],
)
def test_units_symbols_and_conditions(expression, latex):
    assert formula(expression) == latex


def test_no_two_names_share_a_symbol():
    names = [a + b for a in "alpha α m x q chi pi M".split() for b in ("", "1", "_1", "_eff", "_p")]
    symbols = assigned([*names, "ra", "mass_1", "mass_ratio", "chi_eff"], names)
    looks = {re.sub(r"\\rm|\\mathrm|[{} ]", "", each) for each in symbols.values()}
    assert len(looks) == len(symbols) and symbols["ra"] == r"\alpha"


def test_every_distribution_has_its_meaning():
    assert all(each.latex for each in FAMILIES)
