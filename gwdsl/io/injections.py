"""The LVK's injection sets for search sensitivity, in the layouts of O3 and of O4."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import Warn, error, ignore_warning, listing
from gwdsl.io.hdf5 import as_text, opened
from gwdsl.io.tables.columns import Columns, Readers, in_hdf5

COORDINATES = (
    *("mass_1_source", "mass_2_source", "redshift"),
    *("a_1", "a_2", "cos_tilt_1", "cos_tilt_2"),
)
LOG_DENSITY = "log_draw_density"  # the column of ln p_draw, a density over COORDINATES

_JOINT = "lnpdraw_mass1_source_mass2_source_redshift"
_CARTESIAN = _JOINT + "".join(f"_spin{i}{axis}" for i in "12" for axis in "xyz")
_POLAR = _JOINT + "".join(
    f"_spin{i}_{part}" for i in "12" for part in ("magnitude", "polar_angle", "azimuthal_angle")
)
_FACTORS = (
    *("lnpdraw_mass1_source", "lnpdraw_mass2_source_GIVEN_mass1_source", "lnpdraw_z"),
    *(f"lnpdraw_spin{i}_{part}" for i in "12" for part in ("magnitude", "polar_angle")),
)
_SEMIANALYTIC = "semianalytic_observed_phase_maximized_snr_net"


@dataclass(frozen=True)
class Release:
    found: Columns
    total: float  # the number of injections drawn
    time: float | None  # s


def read_release(
    path: Path,
    far: float,
    snr: float,
    span: tuple[float, float] | None = None,
    warn: Warn = ignore_warning,
) -> Release:
    """An injection is found if FAR < `far` (1/yr) or, where no search was run, if SNR > `snr`.

    Those outside the `span` of GPS times count as missed, so the total and the time stay valid.
    """
    with opened(path, "a release of injections") as file:
        if (table := file.get("injections", file.get("events"))) is None:
            hint = "name a release of the LVK, or a table of text"
            raise error(f"{path} holds neither injections nor events", hint)
        attrs, (count, readers) = {**file.attrs, **table.attrs}, in_hdf5(path, table)
        every = _Table(path, readers, slice(None))
        is_o3 = "injections" in file
        margins = _margins_in_o3(every, far, snr) if is_o3 else _margins(every, attrs, far, snr)
        if len(unknown := np.flatnonzero(np.isnan(margins))):
            message = (
                f"{path}: {len(unknown):,} injections, from row {unknown[0]}, have NaN for every "
                "false-alarm rate or signal-to-noise ratio, and count as missed"
            )
            warn(message, "check that the searches finished")
        is_found = margins > 0
        if span:
            if np.isnan(times := every("time_geocenter", "gps_time"))[is_found].any():
                message = f"{path}, row {(np.isnan(times) & is_found).argmax()}: the time is nan"
                raise error(message, "use the file as it was released, or remove during")
            is_found &= (span[0] <= times) & (times < span[1])
        if not len(rows := np.flatnonzero(is_found)):
            hint = "loosen far or snr" + ", or widen during" * bool(span)
            raise error(f"none of the {count:,} injections in {path} is found", hint)
        if not (total := float(np.squeeze(attrs["total_generated"]))) >= count:
            message = f"{path} has {count:,} rows, and says that {total:,.0f} were drawn"
            raise error(message, "use the file as it was released")
        names = "analysis_time_s total_analysis_time analysis_time total_analysis_time_1ifo"
        lengths = (float(np.squeeze(attrs[name])) for name in names.split() if name in attrs)
        columns = _standard(_Table(path, readers, rows))
        found = Columns(str(path), len(rows), {n: partial(columns.get, n) for n in columns}, rows)
        return Release(found, total, next((time for time in lengths if time > 0), None))


@dataclass(frozen=True)
class _Table:
    path: Path
    readers: Readers
    rows: np.ndarray | slice

    def has(self, *names: str) -> bool:
        return all(name in self.readers for name in names)

    def __call__(self, *choices: str) -> np.ndarray:
        """The first of these columns that exists, in double precision."""
        for name in filter(self.has, choices):
            return np.asarray(self.readers[name]()[self.rows], float)
        message = f"{self.path} has no column {listing(choices, 'or')}"
        raise error(message, "give its found injections as a table, with their prior")


def _margins_in_o3(table: _Table, far: float, snr: float) -> np.ndarray:
    """By how much each injection passes its threshold; NaN if that is unknown."""
    searches = [name for name in table.readers if name.startswith("ifar_")] or ["ifar_*"]
    margins = np.fmax.reduce([table(name) - 1 / far for name in searches])
    if table.has("name"):  # injections into O1 and O2 were not searched for
        early = np.isin(np.asarray(table.readers["name"](), "S"), [b"o1", b"o2", b"O1", b"O2"])
        return np.where(early, table("optimal_snr_net") - snr, margins)
    return margins


def _margins(table: _Table, attrs: Mapping[str, Any], far: float, snr: float) -> np.ndarray:
    named = list(map(as_text, np.ravel(attrs.get("searches", ()))))
    if not named:
        if any(name.endswith("_far") for name in table.readers):
            message = f"{table.path} has false-alarm rates, and does not list its searches"
            raise error(message, "use the file as it was released")
        return table(_SEMIANALYTIC, "observed_phase_maximized_snr_net", "observed_snr_net") - snr
    margins = np.fmax.reduce([far - table(f"{search}_far") for search in named])
    return np.fmax(margins, table(_SEMIANALYTIC) - snr) if table.has(_SEMIANALYTIC) else margins


def _standard(table: _Table) -> dict[str, np.ndarray]:
    """p(a, cos θ) = 2π a² p(x, y, z) = 2π p(a, θ, φ) / sin θ = p(a, θ) / sin θ, for each spin."""
    with np.errstate(all="ignore"):
        (a_1, cos_1, sin_1), (a_2, cos_2, sin_2) = _spin(table, 1), _spin(table, 2)
        if not (sin_1 > 0).any():
            message = f"the spins in {table.path} have no component in the orbit's plane"
            raise error(message, "give its found injections as a table, with their prior")
        if table.has("sampling_pdf") or table.has(_CARTESIAN):
            stated = table(_CARTESIAN) if table.has(_CARTESIAN) else np.log(table("sampling_pdf"))
            density = stated + 2 * np.log(2 * np.pi * a_1 * a_2)
        elif table.has(*_FACTORS) and not table.has(_POLAR):
            density = sum(map(table, _FACTORS)) - np.log(sin_1 * sin_2)
        else:
            density = table(_POLAR, _CARTESIAN) + np.log(4 * np.pi**2 / (sin_1 * sin_2))
    masses = [table(f"mass{i}_source", f"mass_{i}_source") for i in "12"]
    values = *masses, table("redshift", "z"), a_1, a_2, cos_1, cos_2
    columns = dict(zip(COORDINATES, values, strict=True)) | {LOG_DENSITY: density}
    columns |= {n: table(n) for n in ("weights", "mixture_weight", "weights_1ifo") if table.has(n)}
    if "weights_1ifo" in columns:
        columns.setdefault("weights", columns["weights_1ifo"])
    return columns


def _spin(table: _Table, body: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spin's magnitude, and the cosine and sine of its tilt."""
    if table.has(f"spin{body}_polar_angle"):
        tilt = table(f"spin{body}_polar_angle")
        return table(f"spin{body}_magnitude"), np.cos(tilt), np.sin(tilt)
    x, y, z = (table(f"spin{body}{axis}") for axis in "xyz")
    magnitude = np.hypot(across := np.hypot(x, y), z)
    return magnitude, z / magnitude, across / magnitude
