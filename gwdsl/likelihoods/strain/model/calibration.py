"""A detector's uncertain calibration, as a spline (Farr et al. 2014, LIGO-T1400682)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gwdsl.graph.functions import cis
from gwdsl.graph.nodes import Axis, Node, constant, take, total
from gwdsl.likelihoods.strain.model.network import frequency_axis
from gwdsl.likelihoods.strain.model.noise import Band, require_coverage
from gwdsl.physics.waveforms import Grid


@dataclass(frozen=True, eq=False)
class Envelope:
    """α(f) = Σ_j α_j S_j(f), with α_j = [(A_j + a_j σ_Aj) exp(i (Φ_j + p_j σ_Φj))]^(±1).

    The knots are uniform in ln f across the detector's band, and S_j is the cubic spline in ln f
    that is one at knot j and zero at the others. The vectors a and p are in standard deviations.
    """

    name: str
    table: np.ndarray  # (rows, 5): Hz, then A, Φ, σ_A and σ_Φ
    amplitude: Node
    phase: Node
    corrects_data: bool  # if so, the signal takes the inverse
    convention_stated: bool = True
    detector: str | None = None  # if the model names it

    @property
    def axis(self) -> Axis:
        return Axis("#expansion knot", self.amplitude.size)

    def mapped(self, change: Callable[[Node], Node]) -> Envelope:
        return replace(self, amplitude=change(self.amplitude), phase=change(self.phase))

    def _knots(self, band: Band) -> np.ndarray:
        require_coverage(self.name, self.table[:, 0], band, "an envelope")
        return np.geomspace(*band, self.axis.size)

    def at_knots(self, band: Band) -> Node:
        knots, (frequencies, *columns) = self._knots(band), self.table.T
        gain, phase, gain_error, phase_error = (
            constant(np.interp(knots, frequencies, column), self.axis) for column in columns
        )
        positions = constant(np.arange(self.axis.size), self.axis, kind="int")
        a, p = (take(each, each.axes[0], positions) for each in (self.amplitude, self.phase))
        value = (gain + a * gain_error) * cis(phase + p * phase_error)
        return 1 / value if self.corrects_data else value

    def splines(self, grid: Grid, band: Band) -> Node:
        from scipy.interpolate import CubicSpline

        cardinal = CubicSpline(np.log(self._knots(band)), np.eye(self.axis.size))
        values = cardinal(np.log(grid.frequencies.clip(*band)))
        return constant(values, frequency_axis(grid), self.axis)

    def on(self, grid: Grid, band: Band) -> Node:
        return total(self.at_knots(band) * self.splines(grid, band), self.axis)
