"""Flat universes: astropy gives E(z), and the rest is Hogg (1999), astro-ph/9905116."""

from dataclasses import dataclass
from functools import cache

import lal
import numpy as np
from scipy.optimize import newton
from scipy.special import roots_legendre

from .laws import Law, truncated, value

_NODES, _WEIGHTS = roots_legendre(16)


@dataclass(frozen=True)
class Universe:
    hubble: float
    expansion: object  # E(z)
    stretch: float = 0  # gravitational waves come from (1 + z)^stretch times as far as light

    @property
    def horizon(self):
        return lal.C_SI / 1e3 / self.hubble

    def comoving(self, z):
        along = np.multiply.outer(z, (1 + _NODES) / 2)
        return self.horizon * z * (_WEIGHTS / self.expansion(along)).sum(axis=-1) / 2

    def distance(self, z):
        return (1 + z) ** (1 + self.stretch) * self.comoving(z)

    def slope(self, z):
        """dD_L/dz."""
        rise = (1 + self.stretch) * self.comoving(z) + (1 + z) * self.horizon / self.expansion(z)
        return rise * (1 + z) ** self.stretch

    def redshift(self, distance):
        start = np.log1p(distance / self.horizon)
        return newton(lambda z: self.distance(z) - distance, start, self.slope, tol=1e-13)

    def volume(self, z):
        """dV_C/dz, in Gpc³."""
        return 4e-9 * np.pi * self.comoving(z) ** 2 * self.horizon / self.expansion(z)


def flat(hubble, matter):
    return Universe(hubble, lambda z: np.sqrt(matter * (1 + z) ** 3 + 1 - matter))


@cache
def named(name):
    if name == "Planck15_LAL":
        return flat(67.90, 0.3065)
    from astropy import cosmology

    theirs = getattr(cosmology, name)
    # A series in place of its slow formula for neutrinos; no redshift here is over 3.
    return Universe(theirs.H0.value, np.polynomial.Chebyshev.interpolate(theirs.efunc, 36, [0, 3]))


def choose(draft, may_vary=False):
    """The cosmology's text, and the function from a point to its `Universe`."""
    name = draft.rng.choice(["Planck15", "Planck15", "Planck18", "Planck15_LAL", "", ""])
    if name:
        return name, lambda v: named(name)
    hubble, matter = value(draft, 60, 80, "H0", may_vary), value(draft, 0.2, 0.4, "", may_vary)
    if may_vary and draft.rng.random() < 0.5:
        return _beyond(draft, hubble, matter)
    text = draft.call("FlatLambdaCDM", H0=hubble, Om0=matter)
    return text, lambda v: flat(hubble.at(v), matter.at(v))


def _beyond(draft, hubble, matter):
    """With another dark energy, and modified propagation."""
    w, stretch = value(draft, -1.2, -0.8), value(draft, -0.1, 0.1)
    rate = (
        f"{hubble} * sqrt({matter} * (1 + redshift)^3 + "
        f"(1 - {matter}) * (1 + redshift)^(3 + 3 * {w}))"
    )

    def universe(v):
        share, power = matter.at(v), 3 + 3 * w.at(v)
        return Universe(
            hubble.at(v),
            lambda z: np.sqrt(share * (1 + z) ** 3 + (1 - share) * (1 + z) ** power),
            stretch.at(v),
        )

    return draft.call(
        "Flat", hubble_rate=rate, distance_ratio=f"(1 + redshift)^{stretch}"
    ), universe


def declare(draft, may_vary=False):
    text, universe = choose(draft, may_vary)
    if text != "Planck15" or draft.either(False, True):
        draft.say(f"cosmology {text}")
    return text, universe


def in_volume(draft, universe, span):
    """Uniform in comoving volume, with or without time dilation, over redshift or distance."""
    name, dilation = draft.rng.choice([("UniformSourceFrame", 1), ("UniformComovingVolume", 0)])

    def log_density(x, v):
        z = universe(v).redshift(x) if span.unit else x
        slope = universe(v).slope(z) if span.unit else 1
        return np.log(universe(v).volume(z) / (1 + z) ** dilation / slope)

    bounds = [draft.quantity(each, span.unit) for each in (span.low, span.high)]
    cut = truncated(Law("", log_density), *bounds)
    return Law(f"{name}({bounds[0]}, {bounds[1]})", cut.log_density, cut.kinks)
