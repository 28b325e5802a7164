"""A user's Python function as an approximant, in the form of bilby's source models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gwdsl.errors import RunError, error
from gwdsl.physics.waveforms import Waveform, WaveformError


@dataclass(eq=False)
class PythonWaveform:
    """`function(frequencies, **parameters)` gives h+ and hx, as a pair or a mapping, in 1/Hz.

    Most functions take any frequencies. Those of bilby's own kind assume a uniform grid from 0 Hz,
    and are silently wrong on any other. The first call with a signal finds out which this is.
    """

    name: str
    function: Callable[..., Any]
    parameters: tuple[str, ...]  # those of a point that it takes
    constants: Mapping[str, Any]
    pointwise: bool | None = None

    def __call__(self, waveform: Waveform, point: Mapping[str, float]) -> np.ndarray:
        """Harmonic m of M is Σ_j h(φ + 2πj/M) exp(-2πi m j/M) / M, for m from 1."""
        if not (count := len(waveform.split)):
            return self._on_grid(waveform, point)[:, None]
        angles = 2 * np.pi * np.arange(count) / count
        waves = [self._on_grid(waveform, {**point, "phase": point["phase"] + x}) for x in angles]
        phasors = np.exp(-1j * np.outer(np.arange(1, count + 1), angles)) / count
        return phasors @ np.stack(waves, axis=1)

    def _on_grid(self, waveform: Waveform, point: Mapping[str, float]) -> np.ndarray:
        grid = waveform.grid
        if self.pointwise is None:
            self.pointwise = self._is_pointwise(waveform, point)
        if self.pointwise is not False:
            both = self._at(waveform.sequence, waveform, point)[:, :-1]
        elif grid.sparse:
            raise WaveformError(f"{self.name} needs a whole grid of frequencies")
        else:
            whole = np.arange(grid.band[1] + 3) * grid.spacing
            both = self._at(whole, waveform, point)[:, grid.bins]
        if not (finite := np.isfinite(both).all(axis=0)).all():
            reason = f"it is not a finite number at {grid.frequencies[finite.argmin()]:g} Hz"
            raise waveform.failure(point, reason)
        return both

    def _is_pointwise(self, waveform: Waveform, point: Mapping[str, float]) -> bool | None:
        f = np.linspace(*waveform.band, 101)
        some = np.r_[3, 4, 7:101:3]
        try:
            dense, thin = (self._at(each, waveform, point) for each in (f, f[some]))
        except WaveformError:
            return False
        dense, thin = np.nan_to_num(dense[:, some]), np.nan_to_num(thin)
        if not (dense.any() or thin.any()):
            return None
        return bool(np.linalg.norm(dense - thin) <= 1e-4 * np.linalg.norm(dense))

    def _at(self, f: np.ndarray, waveform: Waveform, point: Mapping[str, float]) -> np.ndarray:
        given = {name: point[name] for name in self.parameters}
        try:
            with np.errstate(all="ignore"):
                made = self.function(f.copy(), **given, **self.constants)
        except Exception as exc:
            reason = exc if isinstance(exc, RunError) else f"{type(exc).__name__}: {exc}"
            raise waveform.failure(point, reason) from None
        if made is None:
            raise waveform.failure(point, "it returned None")
        hint = 'return {"plus": ..., "cross": ...}, or that pair, with a number for each frequency'
        if isinstance(made, Mapping):
            if made.keys() != {"plus", "cross"}:
                found = ", ".join(map(repr, made))
                raise error(f"the Python waveform {self.name} returned the keys {found}", hint)
            made = made["plus"], made["cross"]
        try:
            both = np.asarray(made, complex)
        except (TypeError, ValueError):
            message = f"the Python waveform {self.name} did not return two arrays of one length"
            raise error(message, hint) from None
        if both.shape != (2, len(f)):
            shapes = f"the shape {both.shape}, and not {(2, len(f))}"
            raise error(f"the Python waveform {self.name} returned {shapes}", hint)
        return both
