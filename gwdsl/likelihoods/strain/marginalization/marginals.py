"""The marginalized parameters of a strain likelihood, with their priors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwdsl.distributions.prior import Parameter, Prior
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.functions import exp, log
from gwdsl.graph.nodes import Node, constant, variable
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.likelihoods.strain.marginalization.narrow_priors import cuts_at_spikes
from gwdsl.likelihoods.strain.marginalization.redshift import SourceFrame
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import (
    CENTRAL,
    TabulatedPrior,
    fit_panels,
)
from gwdsl.likelihoods.strain.model.expansion import Expansion, Inclination
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.rotation import RotationBasis
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.physics.conversions import derive, log_jacobian
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.waveforms import Modes

_COORDINATE = variable("#coordinate")
TAIL = 1e-12  # of a prior, at each end, that is left out of the integral
MIN_STEPS = 64  # that the reference quadrature takes across a prior
_WIDEST_IN_DISTANCE = 0.8  # of a panel, in ln D


@dataclass(frozen=True, eq=False)
class Prior1D:
    """A parameter's prior, in the coordinate in which it is integrated."""

    name: str
    reference: float  # the parameter's value where the coordinate is zero
    value: Node  # the parameter, in terms of the coordinate
    coordinate: Node  # the inverse of that
    density: Interpreter
    edges: np.ndarray  # its ends, and the density's kinks and spikes
    resolution: float  # the smallest step in the coordinate that changes the parameter
    widest: float  # of its panels

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return self.density({_COORDINATE.detail: x.ravel()}, x.size)[0].reshape(x.shape)

    def at(self, coordinate: Node) -> Node:
        return bind(self.value, {_COORDINATE.detail: coordinate})

    @cached_property
    def panels(self) -> np.ndarray:
        counts = np.ceil(np.diff(self.edges) / min(self.widest, np.ptp(self.edges))).astype(int)
        edges = np.concatenate(list(map(np.linspace, self.edges[:-1], self.edges[1:], counts + 1)))
        return fit_panels(lambda x, _: self.log_density(x), edges[None], 1e-5, self.resolution)[0]


@dataclass(frozen=True)
class Phase:
    """The signal goes as exp(i harmonic φ), with φ uniform over `turns` cycles from `low`."""

    name: str
    harmonic: float
    low: float
    turns: int


@dataclass(frozen=True)
class Harmonics:
    """The signal is a sum of terms exp(i m φ), for m from `lowest` up, and φ has any prior."""

    prior: Prior1D
    lowest: int
    split: tuple[Modes, ...]  # the modes in each term; empty if there is only one


@dataclass(frozen=True)
class Marginals:
    time: Prior1D | None = None  # in s from the reference
    distance: Prior1D | None = None  # in ln D, from the reference
    source_frame: SourceFrame | None = None  # how the masses change the distance's prior
    phase: Phase | None = None  # in closed form,
    harmonics: Harmonics | None = None  # or numerically
    drawn: Prior = Prior((), ())  # by Monte Carlo, which may cover the following
    sky: bool = False  # with the polarization
    inclination: Inclination | None = None
    calibration: bool = False
    rotation: RotationBasis | None = None  # for the sky, if the Earth turns meanwhile

    @property
    def references(self) -> dict[str, Node]:
        """The values at which the signal is computed."""
        priors = self.time, self.distance, self.harmonics and self.harmonics.prior
        values = {each.name: each.reference for each in priors if each}
        values |= {self.phase.name: self.phase.low} if self.phase else {}
        return {name: constant(value) for name, value in values.items()}

    @property
    def names(self) -> set[str]:
        return {*self.references, *(each.name for each in self.drawn.parameters)}

    def expand(self, signal: Signal, network: Network) -> Expansion:
        """The signal's expansion at the `references`."""
        signal = signal.bound(self.references)
        if self.harmonics and self.harmonics.split:
            signal = signal.with_binary(replace(signal.binaries[0], split=self.harmonics.split))
        return Expansion(
            signal, network, self.sky, self.inclination, self.calibration, self.rotation
        )

    def distance_panels(self, given: dict[str, np.ndarray]) -> np.ndarray:
        """The distance's prior, for each of the points `given` or for all: (rows, panels, 7)."""
        if self.source_frame:
            return self.source_frame.conditional(given)
        return self.distance.panels[None] if self.distance else np.empty((1, 0, 7))

    def distance_prior(self, panels: np.ndarray) -> Prior1D | TabulatedPrior | None:
        """For NumPy, from one row of `distance_panels`."""
        return TabulatedPrior.of(panels) if self.source_frame else self.distance


def offset_prior(parameter: Parameter) -> Prior1D:
    """The prior of a time or a phase, as an offset from its median."""
    median = quantile(parameter, 0.5)
    value, step = _COORDINATE + median, max(np.spacing(median), 1e-15)
    return _prior_in(parameter, median, value, constant(0.0), lambda x: x - median, step, np.inf)


def log_distance_prior(parameter: Parameter, cosmology: Cosmology) -> Prior1D:
    """The prior of the luminosity distance or the redshift, in ln(D / median)."""

    def distance_at(x: Node) -> Node:
        return derive("luminosity_distance", {parameter.name: x}, cosmology)

    def coordinate(x: Node) -> Node:
        return log(distance_at(x) / middle)

    median = quantile(parameter, 0.5)
    middle = distance_at(constant(median))
    distance = middle * exp(_COORDINATE)
    value = derive(parameter.name, {"luminosity_distance": distance}, cosmology)
    slope = log_jacobian(["luminosity_distance"], {parameter.name: value}, cosmology)
    jacobian = log(distance) - slope
    return _prior_in(parameter, median, value, jacobian, coordinate, 1e-14, _WIDEST_IN_DISTANCE)


def quantile(parameter: Parameter, p: float) -> float:
    return float(value_of(parameter.distribution.quantile(constant(p), constant(1 - p))))


def _prior_in(
    parameter: Parameter,
    reference: float,
    value: Node,
    jacobian: Node,
    coordinate: Callable[[Node], Node],
    resolution: float,
    widest: float,
) -> Prior1D:
    prior = parameter.distribution
    low, high = (value_of(coordinate(constant(quantile(parameter, p)))) for p in (TAIL, 1 - TAIL))
    if not 0 < high - low < np.inf:
        message = f"{parameter.name} cannot be marginalized: its prior is too "
        hint = f"widen it, or fix it with let {parameter.name} = ..."
        if high - low > 0:
            raise error(f"{message}wide", "cut it with in [low, high]", parameter.place)
        raise error(f"{message}narrow for double precision", hint, parameter.place)
    breaks = np.concatenate([value_of(coordinate(x)).ravel() for x in prior.split_points()])
    margin = 1e-9 * (high - low)
    edges = np.unique([low, *breaks[(low + margin < breaks) & (breaks < high - margin)], high])
    density = Interpreter(optimize([prior.log_density(value) + jacobian]))
    inverse = coordinate(parameter.node)
    found = Prior1D(parameter.name, reference, value, inverse, density, edges, resolution, widest)
    return _with_spikes(found, Interpreter(optimize([prior.cdf(value)])))


def _with_spikes(prior: Prior1D, cumulative: Interpreter) -> Prior1D:
    """Add edges wherever its panels, or the reference quadrature's steps, would miss a spike."""

    def cdf(x: np.ndarray) -> np.ndarray:
        return cumulative({_COORDINATE.detail: x}, x.size)[0]

    steps = np.linspace(prior.edges[0], prior.edges[-1], MIN_STEPS + 1)
    cuts = [
        cuts_at_spikes(prior.log_density, cdf, np.union1d(prior.edges, cells), prior.resolution)
        for cells in (prior.panels[:, :CENTRAL], steps)
    ]
    edges = np.union1d(prior.edges, np.concatenate(cuts))
    return replace(prior, edges=edges) if len(edges) > len(prior.edges) else prior
