"""The observing runs that found a catalogue. μ = Σ (T_r / T) μ_r, where T = Σ T_r."""

from dataclasses import dataclass, field

from gwdsl.likelihoods.population.recycling.sample_weights import Recycled
from gwdsl.likelihoods.population.recycling.samples import Injections
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
)
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold
from gwdsl.syntax import tree

Selection = Injections | Threshold | Volumes | DetectionProbability
Coverage = dict[str, tuple[float, float]]  # the range in which a selection is known, by variable


@dataclass(frozen=True, eq=False)
class Run:
    selection: Recycled | Threshold | DetectionProbability
    time: float | None  # s
    syntax: tree.Syntax  # which states it
    generated: float | None = None  # the number of injections, found or not
    over: tuple[str, ...] = ()  # the coordinates of the injections' prior, or of a grid of volumes
    covered: Coverage = field(default_factory=dict)
