"""A model as it is being written: its text and files, and beside them what they mean.

`rng` decides what the model means, and `style` how it is said. Nothing drawn from `style` may
change the likelihood. A point `v` maps names to values in the field's units.
"""

import math
import random
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass

import lal
import numpy as np

POINTS = 3
_MPC, _YEAR = 1e6 * lal.PC_SI, lal.YRJUL_SI

# For each of the field's units, the ways to write it, and their sizes.
UNITS = {
    "": {"": 1},
    "rad": {"": 1, "rad": 1, "deg": math.pi / 180, "arcmin": math.pi / 10800},
    "Msun": {"Msun": 1, "kg": 1 / lal.MSUN_SI},
    "Mpc": {"Mpc": 1, "Gpc": 1e3, "kpc": 1e-3, "pc": 1e-6, "km": 1e3 / _MPC, "m": 1 / _MPC},
    "s": {"s": 1, "ms": 1e-3, "us": 1e-6, "min": 60, "day": 86400, "yr": _YEAR, "Hz^-1": 1},
    "Hz": {"Hz": 1, "kHz": 1e3, "mHz": 1e-3, "s^-1": 1, "hr^-1": 1 / 3600},
    "rate": {"Gpc^-3 yr^-1": 1, "Mpc^-3 yr^-1": 1e9, "Myr^-1 Mpc^-3": 1e3},
    "H0": {"km s^-1 Mpc^-1": 1, "m s^-1 kpc^-1": 1, "km Gpc^-1 s^-1": 1e-3},
}
# Names that could be taken for something else: a unit, a function, a keyword or Python's own.
_AWKWARD = """m s kg day Hz j e5 x self lambda np None _ α 質量 sigma scale lo index data param
    let over tan log2 conj rad a_very_long_name_indeed""".split()


@dataclass(frozen=True)
class Formula:
    text: str
    at: Callable  # of a point

    def __str__(self):
        return self.text


@dataclass(frozen=True)
class Range:
    """Where a variable can be, and the part of that in which its density is never zero."""

    low: float
    inner_low: float
    inner_high: float
    high: float
    unit: str = ""

    @classmethod
    def of(cls, low, high, unit=""):
        return cls(low, 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high, high, unit)

    @property
    def width(self):
        return self.high - self.low


class Draft:
    def __init__(self, seed, wording, richness):
        self.rng, self.style = random.Random(seed), random.Random(f"{seed} {wording}")
        self.numbers = np.random.default_rng(seed)
        self.richness = richness * self.rng.random() ** 2  # how likely a part is to have parts
        self.plain = wording == 0
        self.keyword = "param"
        self.statements, self.files = [], {}
        self.points = {}  # for each sampled parameter, its values
        self.priors, self.terms = [], []  # functions of a point, whose logarithms add
        self.cumulative = {}  # by name, the share of a parameter's prior that is below a point
        self.known = []  # formulas between -1 and 1, which later ones may use
        self.rows = []  # the same, of a table's columns or an event's variables
        self.marginalized = {}  # by name, the nodes and weights of a quadrature
        # In ln π and ln L. A weight is integrated "to about nine digits", and tabulated to 2e-7.
        self.relative = 1e-11  # the tolerance that grows with ln L
        self.tolerances = {"prior": 1e-8, "exact": 0, "fast": 0}
        self.count = POINTS  # how many of the points are worth their cost
        self.restricted = False  # by a `require`
        self._names = [] if self.plain else self.style.sample(_AWKWARD, len(_AWKWARD))
        self._count = 0

    def name(self, stem):
        self._count += 1
        return self._names.pop() if self._names else f"{stem}{self._count}"

    def either(self, *wordings):
        """The first in the plain wording, and any in the others."""
        return wordings[0] if self.plain else self.style.choice(wordings)

    def shuffled(self, items):
        items = list(items)
        return items if self.plain else self.style.sample(items, len(items))

    def say(self, statement):
        if statement not in self.statements:
            self.statements.append(statement)

    @contextmanager
    def apart_from_rows(self):
        rows, self.rows = self.rows, []
        yield
        self.rows = rows

    def allow(self, exact, fast):
        self.tolerances["exact"] += exact
        self.tolerances["fast"] += fast

    def quantity(self, value, unit=""):
        written, size = self.either(*UNITS[unit].items())
        text = f"{value / size:.15g} {written}".strip()
        return Formula(f"({text})" if value < 0 else text, lambda v: value)

    def number(self, low, high):
        """One of few digits, as people write them."""
        digits = 2 - math.floor(math.log10(high - low)) if high > low else 15
        return min(max(round(self.rng.uniform(low, high), digits), low), high)

    def call(self, function, **arguments):
        """The first few arguments by position, and the rest by name."""
        items = list(arguments.items())
        most = len(items) - ("unit" in arguments)  # it is always named
        count = self.either(most, *range(most))
        named = [f"{key} = {value}" for key, value in self.shuffled(items[count:])]
        return f"{function}({', '.join([str(value) for _, value in items[:count]] + named)})"

    def table(self, path, columns):
        separator, names = self.either(",", " ", "\t", ";"), self.shuffled(columns)
        rows = zip(*(np.asarray(columns[name]).tolist() for name in names), strict=True)
        lines = [names, *(map(repr, row) for row in self.shuffled(rows))]
        self.files[path] = "".join(separator.join(line) + "\n" for line in lines).encode()

    @property
    def text(self):
        return "".join(f"{line}\n" for line in self.statements)

    def save(self, folder):
        for name, content in self.files.items():
            (folder / name).write_bytes(content)

    def at(self, index):
        """Some of the points. "#" says which."""
        return {"#": index} | {name: values[index] for name, values in self.points.items()}

    def log_prior(self, v):
        return log_product(np.sum(each(v)) for each in self.priors).item()

    def log_likelihood(self, v):
        return log_product(np.sum(each(v)) for each in self.terms).item()


def log_product(logarithms):
    """A variable outside its support may leave the densities that depend on it undefined."""
    factors = np.array(np.broadcast_arrays(0.0, *logarithms))
    return np.where((factors == -np.inf).any(axis=0), -np.inf, factors.sum(axis=0))
