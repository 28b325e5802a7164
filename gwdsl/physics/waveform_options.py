"""LAL's options and modes, and trials of which ones an approximant responds to.

LAL ignores most options that do not apply, and lists none of that. So a typical binary is made with
and without each.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gwdsl.errors import error, listing
from gwdsl.physics.quiet import Crashed, Subprocess, quiet_lal
from gwdsl.physics.waveforms import (
    INSERT,
    TRIAL_MASSES,
    Approximant,
    Grid,
    Modes,
    Waveform,
    WaveformError,
)

Value = int | float | str

# These are in LAL's dictionary too, but are the binary's parameters or the grid's.
_NOT_OPTIONS = (
    *("ChirpMass", "Mass", "ReducedMass", "SymMassRatio", "TotalMass", "Spin1", "Spin2", "Delta"),
    *("Distance", "Redshift", "Inclination", "RefPhase", "LongAscNodes", "MeanPerAno"),
    *("F22", "FMax", "TidalLambda", "ModeArray"),
)
_IN_BILBY = {
    **{f"pn_{x}_order": f"PN{x.title()}Order" for x in ("spin", "tidal", "phase", "amplitude")},
    "numerical_relativity_file": "NumRelData",
}
_KINDS = {"INT4": int, "REAL8": float, "char": str}
_OTHER_VALUES: dict[type, tuple[Value, ...]] = {
    float: (0.01, 0.3, 15.0, 1000.0),
    int: (0, 1, 2, 4, 102, 105, 223, 122019, 122022),
    bool: (False, True),
    str: (),
}
_TYPICAL = {
    **{"theta_jn": 1.0, "phase": 1.0, "chi_1": 0.3, "chi_2": 0.1, "a_1": 0.4, "a_2": 0.3},
    **{"tilt_1": 1.0, "tilt_2": 2.0, "phi_12": 1.0, "phi_jl": 2.0, "lambda_1": 300.0},
    **{"lambda_2": 500.0, "eccentricity": 0.1, "mean_anomaly": 1.0},
}


class Option(NamedTuple):
    name: str  # as in LAL's function that sets it
    kind: type


@cache
def lal_options() -> dict[str, Option]:
    """By that name, which bilby uses too; and by the key in LAL's dictionary, such as dchi3."""
    import lal
    import lalsimulation as sim

    found, keys = {}, {}
    for name in (each.removeprefix(INSERT) for each in dir(sim) if each.startswith(INSERT)):
        insert = getattr(sim, INSERT + name)
        kind = _KINDS.get(insert.__doc__.partition(",")[2].split()[0])
        if kind and name != "Eccentricity" and not name.startswith(_NOT_OPTIONS):
            with quiet_lal():
                insert(held := lal.CreateDict(), kind(1))
                key = lal.ListItemGetStringValue(lal.ListPop(lal.DictKeys(held)))
            found[name] = keys[key] = Option(name, kind)
    del keys["modes"]  # ModesChoice, which is not a list of modes
    return keys | found | {theirs: found[ours] for theirs, ours in _IN_BILBY.items()}


@dataclass(frozen=True, eq=False)
class Trial:
    """A typical binary that has the parameters `names`."""

    approximant: Approximant
    names: Collection[str]
    apart: Subprocess | None = None  # for whole-number options, some values of which crash LAL

    @cached_property
    def _masses(self) -> tuple[float, float] | None:
        """None if the approximant makes none of them, so that nothing can be told."""
        for masses in reversed(TRIAL_MASSES):
            with suppress(WaveformError):
                self._made(masses, {}, ())
                return masses
        return None

    def _made(
        self, masses: tuple[float, float], values: Mapping[str, Value], modes: Modes
    ) -> np.ndarray:
        first = round(4000 / sum(masses))
        grid = Grid(0.25, (first, 8192), np.arange(first, 8193))
        point = {name: _TYPICAL[name] for name in self.names if name in _TYPICAL}
        point |= {"mass_1": masses[0], "mass_2": masses[1]}
        point |= {name: x for name, x in values.items() if isinstance(x, float)}
        options = tuple((name, x) for name, x in values.items() if not isinstance(x, float))
        approximant = replace(self.approximant, options=options, modes=modes)
        waveform = Waveform(approximant, tuple(point), first * grid.spacing, None, grid)
        columns = np.array([[*point.values()]]).T
        if not (self.apart and options) or approximant.external:
            return waveform(*columns)
        try:
            return self.apart(waveform, *columns)
        except Crashed:
            raise waveform.failure(point, "it crashes") from None

    def _at(self, values: Mapping[str, Value], modes: Modes = ()) -> np.ndarray | None:
        with suppress(WaveformError):
            return self._made(self._masses, values, modes) if self._masses else None
        return None

    def responds_to(self, name: str) -> bool | None:
        """To the eccentricity or the mean anomaly; None if it fails on the trial."""
        first, second = (self._at({"eccentricity": 0.1, name: x}) for x in (0.1, 0.2))
        return None if first is None or second is None else _differ(first, second)

    def check_option(self, name: str, stated: Mapping[str, Value | None], word: str) -> None:
        """`stated` has None for an option that varies. `word` is the name as it was written."""
        own, title = stated[name], self.approximant.name
        values = {key: _OTHER_VALUES[float][0] if x is None else x for key, x in stated.items()}
        kind, others = type(values[name]), {key: x for key, x in values.items() if key != name}
        if not self._masses:
            return
        if (without := self._at(others)) is None:
            if self._at(values) is not None:
                return  # the others need it
            others, values, without = {}, {name: values[name]}, self._at({})
        if own is not None:
            try:
                if _differ(self._made(self._masses, values, ()), without):
                    return
            except WaveformError as exc:
                reason = str(exc).partition(" (")[2].removesuffix(")")
                hint = "check the value, or remove the option"
                raise error(f"{title} refuses {word} = {own} ({reason})", hint) from None
        for value in _OTHER_VALUES[kind][:: -1 if kind is int and int(values[name]) > 1000 else 1]:
            other = self._at(others | {name: value})
            # An approximant that refuses some versions has read which one is meant.
            if _differ(other, without) or (other is None and kind is int):
                return
        if kind is not str:
            given = ", with these options" * bool(others)
            hint = "remove it, or choose an approximant that has this option"
            raise error(f"no value of {word} changes {title}{given}", hint)

    def signed(self, modes: Modes) -> Modes:
        """`modes`, with the signs of m by which the approximant gives both."""
        title, main = self.approximant.name, (2, 2)
        if not self._masses:
            return next(_signings(modes))
        for chosen, alone in zip(_signings(modes), _signings((main,)), strict=True):
            if (only_main := self._at({}, alone)) is None or not only_main.any():
                continue
            for degree, m in {*modes} - {main}:
                own = tuple(each for each in chosen if (each[0], abs(each[1])) == (degree, m))
                if not _differ(self._at({}, alone + own), only_main):
                    message = f"{title} has no mode ({degree}, {m}) to choose"
                    raise error(message, "remove it, or choose another approximant")
            if _differ(only_main, self._at({})):
                return chosen
            break
        aligned = {"tilt_1": 0.0, "tilt_2": 0.0} if "a_1" in self.names else {}
        first, second = (self._at(aligned | {"phase": x}) for x in (0.0, np.pi / 2))
        if {*modes} == {main} and first is not None and not _differ(-first, second, 1e-3):
            return ()  # it has no other
        lacking = listing(f"({degree}, {m})" for degree, m in modes if (degree, m) != main)
        message = f"{title} takes no choice of modes" + f", such as {lacking}" * bool(lacking)
        raise error(message, "remove them, or choose an approximant such as IMRPhenomXHM")


def _signings(modes: Modes) -> Iterator[Modes]:
    """Some approximants want both signs listed, and others take one sign to mean both."""
    for signs in (1, -1), (1,), (-1,):
        yield tuple(dict.fromkeys((degree, sign * m) for degree, m in modes for sign in signs))


def _differ(first: np.ndarray | None, second: np.ndarray | None, by: float = 1e-9) -> bool:
    if first is None or second is None:
        return False
    return bool(np.linalg.norm(first - second) > by * np.linalg.norm(second))
