"""A detector's strain time series, with the segments that its data-quality flags veto."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gwdsl.errors import error

MAX_SAMPLES = 2**28  # 2 GiB: four of GWOSC's longest files at 16 kHz
_ALIGNED = 0.01  # of a sample
_SHORTEST_RUN = 4  # samples


class Veto(NamedTuple):
    flag: str
    start: float  # GPS, s
    end: float


@dataclass(frozen=True, eq=False)
class TimeSeries:
    detector: str
    start: float  # GPS, s
    rate: float  # Hz
    values: np.ndarray
    vetoes: tuple[Veto, ...] = ()
    public: bool = False  # whether GWOSC released it

    @property
    def end(self) -> float:
        return self.start + len(self.values) / self.rate

    def vetoes_of(self, first: int, length: int) -> list[Veto]:
        """The vetoes that overlap the samples [first, first + length)."""
        low, high = (self.start + at / self.rate for at in (first + 0.5, first + length - 0.5))
        return [each for each in self.vetoes if each.start < high and low < each.end]


class RawStrain(NamedTuple):
    """Strain as a file or an array gives it. The model must supply any missing metadata."""

    values: np.ndarray
    detector: str | None = None
    start: float | None = None
    rate: float | None = None
    vetoes: tuple[Veto, ...] = ()
    public: bool = False


def runs_of_zeros(values: np.ndarray) -> np.ndarray:
    """Shape (runs, 2): the first sample of each, and one past its last."""
    runs = np.flatnonzero(np.diff(values == 0, prepend=False, append=False)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_RUN]


def vetoes_in(mask: np.ndarray, flags: Sequence[str], start: float, step: float) -> Iterator[Veto]:
    """GWOSC's bit mask, in which a set bit is a pass."""
    for bit, flag in enumerate(flags):
        if {"CW", "STOCH"}.isdisjoint(flag.split("_")):  # those are for searches that last months
            failed = (mask.astype(np.int64) >> bit) & 1 == 0
            edges = np.flatnonzero(np.diff(failed, prepend=False, append=False))
            for begin, end in (start + step * edges).reshape(-1, 2).tolist():
                yield Veto(flag, begin, end)


def from_array(name: str, array: np.ndarray) -> RawStrain:
    """Strain alone, or rows of time and strain."""
    if array.ndim == 1 or array.shape[1:] == (1,):
        return RawStrain(array.reshape(-1))
    if array.shape[1:] != (2,) or len(array) < 2:
        hint = "give one column of strain, or two of GPS time and strain"
        raise error(f"{name} has the shape {array.shape}", hint)
    times, steps = array[:, 0], np.arange(len(array))
    if not 1e-9 < (span := times[-1] - times[0]) < np.inf:
        raise error(f"the times in {name} do not rise", "put GPS times in the first column")
    # Written times are rounded, so an integer rate is tried first.
    for rate in (max(1, round(steps[-1] / span)), steps[-1] / span):
        if (abs((times - times[0]) * rate - steps) < 0.1).all():
            return RawStrain(array[:, 1], None, float(times[0]), float(rate))
    row = abs(np.diff(times) - span / steps[-1]).argmax()
    hint = "give evenly spaced times with all their digits, and nan for missing strain"
    raise error(f"the times in {name} are uneven, as after {times[row]:.6f} s", hint)


def joined(parts: Mapping[str, TimeSeries]) -> TimeSeries:
    """Concatenate series, which are keyed by the names used in errors. Gaps are NaN."""
    (name, head), *rest = sorted(parts.items(), key=lambda pair: pair[1].start)
    if not rest:
        return head
    if (span := max(each.end for each in parts.values()) - head.start) * head.rate > MAX_SAMPLES:
        message = f"these files span {span:,.0f} s, which is over {MAX_SAMPLES:,} samples"
        raise error(message, "name only those around the segment")
    values = np.full(round(span * head.rate), np.nan)
    for other, part in [(name, head), *rest]:
        if part.detector != head.detector or not np.isclose(part.rate, head.rate, 1e-12, 0):
            a, b = (f"{each.detector} at {each.rate:g} Hz" for each in (head, part))
            hint = "join files of one detector and one rate"
            raise error(f"{name} is of {a}, and {other} is of {b}", hint)
        first = round(position := (part.start - head.start) * head.rate)
        if abs(position - first) > _ALIGNED:
            raise error(f"the samples of {other} fall between those of {name}", "use one release")
        place = values[first : first + len(part.values)]
        if (abs(place - part.values) > 0).any():
            raise error(f"{other} overlaps an earlier file, with other strain", "use one release")
        np.copyto(place, part.values, where=np.isnan(place))
    vetoes = tuple(veto for each in parts.values() for veto in each.vetoes)
    return TimeSeries(head.detector, head.start, head.rate, values, vetoes, head.public)
