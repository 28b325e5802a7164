"""Distributions of one variable, whose arguments may be formulas of new parameters."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import expit

from .draft import POINTS, Formula, Range
from .formulas import centred, combined, stretched, variable
from .quadrature import integral


@dataclass(frozen=True)
class Law:
    text: str
    log_density: Callable  # of a value and a point
    kinks: tuple[Formula, ...] = ()  # its bounds among them

    def __str__(self):
        return self.text

    def mass(self, low, high, v, weight=lambda x: 1):
        def integrand(x):
            density = np.exp(self.log_density(x, v))
            return np.where(density > 0, density * weight(x), 0)

        return integral(integrand, low, high, [each.at(v) for each in self.kinks])


def value(draft, low, high, unit="", depth=1):
    """A constant, a new parameter or an expression, which stays between `low` and `high`."""
    if depth <= 0 or low == high or draft.rng.random() > 0.1 + 0.5 * draft.richness:
        return draft.quantity(draft.number(low, high), unit)
    if draft.rng.random() < 0.5:
        return parameter(draft, Range.of(low, high, unit), depth - 1)
    return stretched(draft, expression(draft, depth), low, high, unit)


def expression(draft, depth):
    """Between -1 and 1."""
    choice = draft.rng.random()
    if choice < 0.3 and depth > 0:
        return combined(draft, expression(draft, depth - 1), expression(draft, depth - 1))
    if choice < 0.7 and draft.rows:
        return draft.rng.choice(draft.rows)
    if choice < 0.85 and draft.known:
        return draft.rng.choice(draft.known)
    span = any_range(draft)
    free = centred(draft, parameter(draft, span, depth - 1, bounded=False), span)
    return Formula(f"tanh({free})", lambda v: np.tanh(free.at(v)))


def any_range(draft, further_units=("rate", "H0")):
    unit = draft.rng.choice(["", "", "", "rad", "Msun", "Mpc", "s", "Hz", *further_units])
    scale = 10.0 ** draft.rng.choice([-6, -2, 0, 0, 0, 1, 3]) if unit not in ("", "rad") else 1
    low, high = draft.rng.choice([(0, 1), (0.1, 0.9), (-1, 1), (0.5, 3), (-7, 2), (10, 40)])
    return Range.of(low * scale, high * scale, unit)


def parameter(draft, span, depth, *, name=None, bounded=True, values=None):
    name = name or draft.name("p")
    with draft.apart_from_rows():
        prior = law(draft, span, depth, name, bounded)
    if values is None:
        values = draft.numbers.uniform(span.inner_low, span.inner_high, POINTS)
        if draft.rng.random() < 0.1:  # perhaps outside the prior
            values[-1] = span.low + span.width * draft.rng.uniform(-0.2, 1.2)
    declare(draft, name, prior, values)
    if bounded:
        draft.cumulative[name] = lambda v: prior.mass(span.low, v[name], v)
        draft.known.append(centred(draft, variable(name), span))
    return variable(name)


def declare(draft, name, prior, values):
    size = f"[{values.shape[1]}]" if values.ndim > 1 else ""
    draft.say(f"{draft.keyword} {name}{size} ~ {prior}")
    draft.points[name] = values
    draft.priors.append(lambda v: prior.log_density(v[name], v))
    draft.tolerances["prior"] += 1e-8


def law(draft, span, depth, own=None, bounded=True, forms=0.4):
    """One that is positive on the inner range and, if `bounded`, zero beyond the outer."""
    choice = draft.rng.random() / draft.richness
    if choice < forms / 2:
        return _mixture(draft, span, depth, own, bounded, forms / 2)
    if choice < forms:
        return _reweighted(draft, law(draft, span, depth, own, True, forms / 2), span, depth, own)
    if choice < 1.2 * forms and depth > 0:
        return _either(draft, span, depth, own, bounded)
    if draft.rng.random() < 0.4:
        return _between(draft, span, depth)
    wide = _family(draft, span, depth)
    cut = bounded or draft.rng.random() < 0.2
    return truncated(wide, *_bounds(draft, span, depth)) if cut else wide


def truncated(base, low, high):
    def log_density(x, v):
        a, b = low.at(v), high.at(v)
        inside = base.log_density(x, v) - np.log(base.mass(a, b, v))
        return np.where((a <= x) & (x <= b), inside, -np.inf)

    return Law(f"({base} in [{low}, {high}])", log_density, (*base.kinks, low, high))


def weighted(base, text, weight, span, kinks=()):
    """`weight` is a function of a value and a point."""
    product = replace(base, kinks=(*base.kinks, *kinks))

    def log_density(x, v):
        density = base.log_density(x, v)
        norm = product.mass(span.low, span.high, v, lambda y: weight(y, v))
        return np.where(density > -np.inf, density + np.log(weight(x, v) / norm), -np.inf)

    return Law(text, log_density, product.kinks)


def power_law(draft, index, low, high):
    def log_density(x, v):
        k, a, b = index.at(v) + 1, low.at(v), high.at(v)
        norm = np.where(k == 0, np.log(np.divide(b, a)), (np.power(b, k) - np.power(a, k)) / k)
        return np.where((a <= x) & (x <= b), (k - 1) * np.log(x) - np.log(norm), -np.inf)

    return Law(draft.call("PowerLaw", index=index, lo=low, hi=high), log_density, (low, high))


def uniform(draft, low, high):
    return Law(
        draft.call("Uniform", lo=low, hi=high),
        lambda x, v: stats.uniform.logpdf(x, low.at(v), high.at(v) - low.at(v)),
        (low, high),
    )


def taper(x, start, width):
    u = np.clip((x - start) / width, 0, 1)
    return expit(1 / (1 - u) - 1 / u)


def _bounds(draft, span, depth):
    if draft.rng.random() < 0.5:
        return draft.quantity(span.low, span.unit), draft.quantity(span.high, span.unit)
    pairs = (span.low, span.inner_low), (span.inner_high, span.high)
    return [value(draft, *pair, span.unit, depth) for pair in pairs]


def _between(draft, span, depth):
    kind = draft.rng.choice(["uniform", "power", "power", "log", "tabulated"])
    if kind == "tabulated":
        knots = np.linspace(span.low, span.high, draft.rng.randint(2, 5))
        heights = [draft.number(0.1, 3) for _ in knots]
        places = tuple(draft.quantity(each, span.unit) for each in knots)
        heights_over_area = heights / np.trapezoid(heights, knots)
        return Law(
            f"Tabulated([{', '.join(map(str, places))}], {heights})",
            lambda x, v: np.log(np.interp(x, knots, heights_over_area, 0, 0)),
            places,
        )
    low, high = _bounds(draft, span, depth)
    if kind == "uniform" or span.low < 0:
        return uniform(draft, low, high)
    if kind == "power" or span.low == 0:
        return power_law(draft, value(draft, -3 if span.low else 0, 3, "", depth), low, high)
    plain = power_law(draft, draft.quantity(-1), low, high)
    return replace(plain, text=draft.either(f"LogUniform({low}, {high})", plain.text))


def _family(draft, span, depth):
    unit, high, number = span.unit, span.high, span.unit in ("", "rad")
    place, width = (span.low, high, unit), (0.15 * span.width, span.width, unit)
    shape, size, zero = (1, 4, ""), (high / 4, high, unit), (draft.quantity(0),)
    # For each, its arguments' ranges and its log density.
    families = {
        "Normal": ({"mean": place, "sd": width}, stats.norm.logpdf),
        "Cauchy": ({"location": place, "scale": width}, stats.cauchy.logpdf),
        "StudentT": ({"nu": (1, 9, ""), "location": place, "scale": width}, stats.t.logpdf),
    }
    if span.low >= 0:
        families["Exponential"] = {"scale": size}, lambda x, s: stats.expon.logpdf(x, 0, s)
        families["Gamma"] = (
            {"shape": shape, "scale": size},
            lambda x, k, s: stats.gamma.logpdf(x, k, 0, s),
        )
        families["LogNormal"] = (
            {"mu": (-1, 0.5, ""), "sigma": (0.3, 1.5, ""), "unit": (high, high, unit)},
            lambda x, mu, sigma, u: stats.lognorm.logpdf(x, sigma, 0, u * np.exp(mu)),
        )
    if number and span.low >= 0 and high <= 1:
        families["Beta"] = {"a": shape, "b": shape}, stats.beta.logpdf
    if number and span.low >= 0 and high <= np.pi:
        families["Sine"] = {}, lambda x: stats.anglit.logpdf(x, np.pi / 2, 2)
    if number and span.low >= -1 and high <= 1:
        families["Cosine"] = {}, lambda x: stats.anglit.logpdf(x, 0, 2)
        families["AlignedSpin"] = {"a_max": (1, 1, "")}, aligned_spin
    name, (ranges, log_density) = draft.rng.choice(list(families.items()))
    given = {key: value(draft, *each, depth) for key, each in ranges.items()}
    text = draft.call(name, **given)
    if name == "Exponential":
        text = draft.either(text, f"Exponential(rate = 1 / {given['scale']})")
    kinks = zero if name == "AlignedSpin" else ()
    return Law(text, lambda x, v: log_density(x, *(each.at(v) for each in given.values())), kinks)


def aligned_spin(x, most=1):
    return np.log(np.maximum(-np.log(np.abs(x) / most), 0) / (2 * most))


def _mixture(draft, span, depth, own, bounded, forms):
    parts = [
        law(draft, span, depth, own, bounded, forms) for _ in range(draft.rng.choice([2, 2, 3]))
    ]
    shares = [value(draft, 0.1, 2, "", depth) for _ in parts]
    pairs = list(zip(shares, parts, strict=True))

    def log_density(x, v):
        terms = (np.log(share.at(v)) + part.log_density(x, v) for share, part in pairs)
        total = sum(share.at(v) for share in shares)
        return np.logaddexp.reduce(np.broadcast_arrays(*terms)) - np.log(total)

    text = ", ".join(f"{share}: {part}" for share, part in draft.shuffled(pairs))
    mixed = Law(f"Mixture({text})", log_density, sum((part.kinks for part in parts), ()))
    return truncated(mixed, *_bounds(draft, span, depth)) if draft.rng.random() < 0.3 else mixed


def _either(draft, span, depth, own, bounded):
    test = expression(draft, depth - 1)
    first, second = (law(draft, span, depth, own, bounded, 0) for _ in range(2))
    return Law(
        f"(if {test} > 0.0137 then {first} else {second})",
        lambda x, v: np.where(
            test.at(v) > 0.0137, *(each.log_density(x, v) for each in (first, second))
        ),
        first.kinks + second.kinks,
    )


def _spline(u, a):
    """It is linear in its values."""
    knots, inside = [-0.8, -0.2, 0.3, 1], np.clip(u, -0.8, 1)
    rest, own = (CubicSpline(knots, y, bc_type="natural") for y in ([0, 0, -1, 0.5], [0, 1, 0, 0]))
    return np.exp(rest(inside) + a * own(inside))


# Weights in u, which runs from -1 to 1, with an argument between -0.9 and 0.9; and their kinks.
_WEIGHTS = {
    "* exp(2 * {a} * {u} - {u}^2)": (lambda u, a: np.exp(2 * a * u - u**2), []),
    "/ (1 + 9 * ({u} - {a})^2)": (lambda u, a: 1 / (1 + 9 * (u - a) ** 2), []),
    "* (1.5 + {u})^(3 * {a} + 0.1)": (lambda u, a: (1.5 + u) ** (3 * a + 0.1), []),
    "* (2 + sin(9 * {u} + {a}))": (lambda u, a: 2 + np.sin(9 * u + a), []),
    "* (0.1 + abs({u} - {a}))": (lambda u, a: 0.1 + np.abs(u - a), [(1, 0)]),
    "* max({u} - {a}, 0.2)": (lambda u, a: np.maximum(u - a, 0.2), [(1, 0.2)]),
    "* (if {u} < {a} then 1 else 3 + {u})": (lambda u, a: np.where(u < a, 1, 3 + u), [(1, 0)]),
    "* (1 + 500 * ({a} < {u} < {a} + 0.001))": (
        lambda u, a: 1 + 500 * ((a < u) & (u < a + 0.001)),
        [(1, 0), (1, 0.001)],
    ),
    "* taper({u}, {a} / 10 - 0.8, 0.5)": (
        lambda u, a: taper(u, a / 10 - 0.8, 0.5),
        [(0.1, -0.8), (0.1, -0.3)],
    ),
    '* exp(interpolate({u}, [-0.8, -0.2, 0.3, 1], [0, {a}, -1, 0.5], kind = "cubic"))': (
        _spline,
        [(0, -0.8), (0, -0.2), (0, 0.3)],
    ),
}


def _reweighted(draft, base, span, depth, own):
    """In the variable's `own` name, or through a `dist`."""
    form, (weight, kinks) = draft.rng.choice(list(_WEIGHTS.items()))
    middle, half = span.low + span.width / 2, span.width / 2
    with draft.apart_from_rows() if "interpolate" in form else nullcontext():  # a list has no rows
        a = value(draft, -0.9, 0.9, "", depth)
    if own and draft.either(True, False):
        text = f"({base} {form.format(u=centred(draft, variable(own), span), a=a)})"
    else:
        body = form.format(u=centred(draft, variable("y"), span), a="a")
        draft.say(f"dist {(name := draft.name('D'))}(base, a) over y = base {body}")
        text = f"{name}({base}, {a})"
    places = [Formula("", lambda v, k=k, c=c: middle + half * (k * a.at(v) + c)) for k, c in kinks]
    return weighted(base, text, lambda x, v: weight((x - middle) / half, a.at(v)), span, places)
