"""Units and dimensions. Inside gwdsl every number is in solar masses, megaparsecs and seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction


@dataclass(frozen=True)
class Dimension:
    mass: Fraction = Fraction(0)
    length: Fraction = Fraction(0)
    time: Fraction = Fraction(0)
    hubble: bool = field(default=False, compare=False)  # whether time is quoted in km s^-1 Mpc^-1

    def __mul__(self, other: Dimension) -> Dimension:
        if NUMBER in (self, other):
            return self if other == NUMBER else other
        time = self.time + other.time
        hubble = self.hubble and other.hubble and time != 0
        return Dimension(self.mass + other.mass, self.length + other.length, time, hubble)

    def __truediv__(self, other: Dimension) -> Dimension:
        return self * other**-1

    def __pow__(self, exponent: int | Fraction) -> Dimension:
        hubble = self.hubble and exponent != 0
        return Dimension(self.mass * exponent, self.length * exponent, self.time * exponent, hubble)

    @property
    def root(self) -> Dimension:
        return self ** Fraction(1, 2)

    @property
    def _powers(self) -> dict[str, Fraction]:
        """The powers of the customary units. An inverse rate is a time, or a time × volume."""
        if self.time != 1:
            if self.hubble:
                return {"km": -self.time, "s": self.time, "Mpc": self.time}
            if not self.mass and self.length == 3 * self.time:
                return {"Gpc": self.length, "yr": self.time}
            if self == FREQUENCY:
                return {"Hz": -self.time}
        return {"Msun": self.mass, "Mpc": self.length, "s": self.time}

    @property
    def unit(self) -> str:
        """The unit in which such a quantity enters and leaves gwdsl."""
        powers = self._powers.items()
        return " ".join(name + f"^{power}" * (power != 1) for name, power in powers if power)

    @property
    def scale(self) -> float:
        """The size of `unit` in internal units."""
        try:
            return math.prod(UNITS[name][0] ** float(n) for name, n in self._powers.items())
        except OverflowError:
            return math.inf

    @property
    def unconventional(self) -> bool:
        """Whether `unit` is one in which no data are given, such as Mpc s^-1 for a speed."""
        return self.scale == 1 and (self.hubble or bool(self.length and self.time))

    def __str__(self) -> str:
        return _WORDS.get(self) or f"a quantity in {self.unit}"


NUMBER = Dimension()
MASS = Dimension(mass=Fraction(1))
LENGTH = Dimension(length=Fraction(1))
TIME = Dimension(time=Fraction(1))
FREQUENCY = TIME**-1
HUBBLE_RATE = Dimension(time=Fraction(-1), hubble=True)
RATE_DENSITY = LENGTH**-3 / TIME

_WORDS = {
    NUMBER: "a pure number",
    MASS: "a mass",
    LENGTH: "a distance",
    TIME: "a time",
    FREQUENCY: "a frequency",
}

YEAR = 365.25 * 86400
METRE = math.pi / 648000 / 149597870700 / 1e6  # from the IAU's definition of the parsec
KILOGRAM = 1 / 1.988409870698051e30  # the IAU's nominal solar GM, over CODATA 2018's G

UNITS: dict[str, tuple[float, Dimension]] = {
    "Msun": (1.0, MASS),
    "kg": (KILOGRAM, MASS),
    "m": (METRE, LENGTH),
    "km": (1e3 * METRE, LENGTH),
    "pc": (1e-6, LENGTH),
    "kpc": (1e-3, LENGTH),
    "Mpc": (1.0, LENGTH),
    "Gpc": (1e3, LENGTH),
    "ns": (1e-9, TIME),
    "us": (1e-6, TIME),
    "ms": (1e-3, TIME),
    "s": (1.0, TIME),
    "min": (60.0, TIME),
    "hr": (3600.0, TIME),
    "day": (86400.0, TIME),
    "yr": (YEAR, TIME),
    "Myr": (1e6 * YEAR, TIME),
    "Gyr": (1e9 * YEAR, TIME),
    "mHz": (1e-3, FREQUENCY),
    "Hz": (1.0, FREQUENCY),
    "kHz": (1e3, FREQUENCY),
    "rad": (1.0, NUMBER),
    "deg": (math.pi / 180, NUMBER),
    "arcmin": (math.pi / 10800, NUMBER),
    "arcsec": (math.pi / 648000, NUMBER),
}
