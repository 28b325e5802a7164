"""Expressions of a known range, so that any argument made of them is valid over the whole prior."""

import numpy as np
from scipy import special, stats

from .draft import Formula

# Each takes numbers between -1 and 1 to another.
FORMS = {
    "{0} * {1}": lambda a, b: a * b,
    "({0} + {1}) / 2": lambda a, b: (a + b) / 2,
    "{0} / 2 - {1} / 4 - 1 / 4": lambda a, b: a / 2 - b / 4 - 0.25,
    "{0} / (2 + {1})": lambda a, b: a / (2 + b),
    "{0} / 2 / (2 - {1}) * {0}": lambda a, b: a * a / (4 - 2 * b),
    "-{0}^2 * {1}^3": lambda a, b: -(a**2) * b**3,
    "({0} - {1})^2 / 2 - 1": lambda a, b: (a - b) ** 2 / 2 - 1,
    "({0} + 1) * ({1} - 1) / 4": lambda a, b: (a + 1) * (b - 1) / 4,
    "(2 + {0})^{1} / 3": lambda a, b: (2 + a) ** b / 3,
    "2^-{0}^2 * {1}": lambda a, b: 2.0 ** -(a**2) * b,
    "exp({0} + {1} - 2)": lambda a, b: np.exp(a + b - 2),
    "log((2 + {0}) / (2 + {1})) / 2": lambda a, b: np.log((2 + a) / (2 + b)) / 2,
    "log(({0} - 2) * ({1} - 2)) / 3": lambda a, b: np.log((a - 2) * (b - 2)) / 3,
    "sqrt({0}^2) * cos(3 * {1})": lambda a, b: np.abs(a) * np.cos(3 * b),
    "sin(2 * pi * {0} + {1})": lambda a, b: np.sin(2 * np.pi * a + b),
    "log10(5 + 4 * {0}) * erf({1})": lambda a, b: np.log10(5 + 4 * a) * special.erf(b),
    "log1p({0} / 2) * expm1({1} / 2)": lambda a, b: np.log1p(a / 2) * np.expm1(b / 2),
    "lgamma(2 + {0}) * erfc({1}) / 2": lambda a, b: special.gammaln(2 + a) * special.erfc(b) / 2,
    "arctan2({0}, {1} + 0.3) / pi": lambda a, b: np.arctan2(a, b + 0.3) / np.pi,
    "asin({0} / 2) * acos({1} / 2) / 2": lambda a, b: np.arcsin(a / 2) * np.arccos(b / 2) / 2,
    "asinh({0}) / cosh({1})": lambda a, b: np.arcsinh(a) / np.cosh(b),
    "min({0}, {1})": np.minimum,
    "max({0}, -abs({1}))": lambda a, b: np.maximum(a, -np.abs(b)),
    "hypot({0}, {1}) / 2": lambda a, b: np.hypot(a, b) / 2,
    "mod({0} - 0.0137, 0.7) * sign({1} + 0.0137)": lambda a, b: (
        np.mod(a - 0.0137, 0.7) * np.sign(b + 0.0137)
    ),
    "(floor(2 * {0} + 0.0137) + {1}) / 3": lambda a, b: (np.floor(2 * a + 0.0137) + b) / 3,
    "if {0} < {1} - 0.0137 then {0} else -{1}": lambda a, b: np.where(a < b - 0.0137, a, -b),
    "((-0.5137 < {0} <= 0.5137 or not {1} > 0.0137) + {1}) / 2": lambda a, b: (
        (np.logical_or(np.abs(a) < 0.5137, b < 0.0137) + b) / 2
    ),
    "(({0} in [-0.0137, 2]) - {1}) / 2": lambda a, b: (np.greater(a, -0.0137) - b) / 2,
    "real(exp(2j * {0}) * (1j + {1})) / 2": lambda a, b: (np.exp(2j * a) * (1j + b)).real / 2,
    "imag(1 / (2 + {0} + 1j * {1}))": lambda a, b: np.imag(1 / (2 + a + 1j * b)),
    "abs({0} + 1j) * arg(2 + 1j * {1})": lambda a, b: np.abs(a + 1j) * np.angle(2 + 1j * b),
    "integral(τ, {0}, {1}, cos(τ + {0})) / 2": lambda a, b: (np.sin(a + b) - np.sin(2 * a)) / 2,
    "integral(τ, 0, inf, exp(-(2 + {0}) * τ)) * {1}": lambda a, b: b / (2 + a),
    "pdf(Cauchy({0}, 1), {1})": lambda a, b: stats.cauchy.pdf(b, a),
    "cdf(Gamma(3, 2 + {0}), 4 + {1})": lambda a, b: stats.gamma.cdf(4 + b, 3, 0, 2 + a),
    "quantile(Normal({0}, 1), (2 + {1}) / 4) / 2": lambda a, b: stats.norm.ppf((2 + b) / 4, a) / 2,
    "interpolate({0}, [-0.5, 0, 0.8], [1, 0.2, -1]) * {1}": lambda a, b: (
        np.interp(a, [-0.5, 0, 0.8], [1, 0.2, -1]) * b
    ),
}


def combined(draft, a, b):
    """In line, as a `let`, or through a `def`."""
    form, function = draft.rng.choice(list(FORMS.items()))
    text, way = f"({form.format(a, b)})", draft.either("in line", "let", "def")
    if way == "def":
        draft.say(f"def {(name := draft.name('f'))}(a, b) = {form.format('a', 'b')}")
        text = f"{name}({a}, {b})"
    elif way == "let" and draft.keyword == "param":  # only a population knows an event's variables
        draft.say(f"let {(name := draft.name('d'))} = {text}")
        text = name
    return Formula(text, lambda v: function(a.at(v), b.at(v)))


def centred(draft, formula, span):
    """From the range `span` to that between -1 and 1."""
    middle, half = (span.low + span.high) / 2, span.width / 2
    text = (
        f"(({formula} - {draft.quantity(middle, span.unit)}) / {draft.quantity(half, span.unit)})"
    )
    return Formula(text, lambda v: (formula.at(v) - middle) / half)


def stretched(draft, formula, low, high, unit):
    """The reverse, with room for rounding."""
    middle, half = (low + high) / 2, 0.45 * (high - low)
    text = f"({draft.quantity(middle, unit)} + {draft.quantity(half, unit)} * {formula})"
    return Formula(text, lambda v: middle + half * formula.at(v))


def variable(name):
    return Formula(name, lambda v: v[name])
