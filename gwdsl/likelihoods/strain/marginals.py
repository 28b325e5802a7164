"""The time, phase and distance that are integrated out, with their priors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.prior import Parameter
from gwdsl.graph.functions import exp, log
from gwdsl.graph.interpreter import Interpreter, value_of
from gwdsl.graph.nodes import Node, constant, variable
from gwdsl.graph.passes import bind, optimize
from gwdsl.physics.conversions import derive, log_jacobian
from gwdsl.physics.cosmology import Cosmology

_COORDINATE = variable("#coordinate")
TAIL = 1e-12  # of a prior, at each end, that is left out of the integral


@dataclass(frozen=True, eq=False)
class Line:
    """A parameter's prior, in the coordinate in which it is integrated."""

    name: str
    reference: float  # the parameter's value where the coordinate is zero
    value: Node  # the parameter, in terms of the coordinate
    density: Interpreter
    edges: np.ndarray  # its ends, and where the density is not smooth
    resolution: float  # the smallest step in the coordinate that the parameter can show

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return self.density({_COORDINATE.detail: x.ravel()}, x.size)[0].reshape(x.shape)

    def at(self, coordinate: Node) -> Node:
        return bind(self.value, {_COORDINATE.detail: coordinate})


@dataclass(frozen=True)
class Phase:
    """The signal turns as exp(i harmonic φ), and φ is uniform over `turns` of that from `low`."""

    name: str
    harmonic: float
    low: float
    turns: int


@dataclass(frozen=True)
class Marginals:
    time: Line | None = None  # in s from the reference
    distance: Line | None = None  # in ln D, from the reference
    phase: Phase | None = None

    @property
    def references(self) -> dict[str, Node]:
        """The values at which the signal is computed."""
        values = {line.name: line.reference for line in (self.time, self.distance) if line}
        values |= {self.phase.name: self.phase.low} if self.phase else {}
        return {name: constant(value) for name, value in values.items()}


def time_line(parameter: Parameter) -> Line:
    median = quantile(parameter, 0.5)
    value = _COORDINATE + median
    return _line(parameter, median, value, constant(0.0), lambda t: t - median, np.spacing(median))


def distance_line(parameter: Parameter, cosmology: Cosmology) -> Line:
    """For a parameter that is the luminosity distance or the redshift."""

    def distance_at(x: Node) -> Node:
        return derive("luminosity_distance", {parameter.name: x}, cosmology)

    median = quantile(parameter, 0.5)
    middle = distance_at(constant(median))
    distance = middle * exp(_COORDINATE)
    value = derive(parameter.name, {"luminosity_distance": distance}, cosmology)
    slope = log_jacobian(["luminosity_distance"], {parameter.name: value}, cosmology)
    jacobian = log(distance) - slope
    return _line(parameter, median, value, jacobian, lambda x: log(distance_at(x) / middle), 1e-14)


def quantile(parameter: Parameter, p: float) -> float:
    return float(value_of(parameter.distribution.quantile(constant(p), constant(1 - p))))


def _line(
    parameter: Parameter,
    reference: float,
    value: Node,
    jacobian: Node,
    coordinate: Callable[[Node], Node],
    resolution: float,
) -> Line:
    prior = parameter.distribution
    low, high = (value_of(coordinate(constant(quantile(parameter, p)))) for p in (TAIL, 1 - TAIL))
    breaks = np.concatenate([value_of(coordinate(x)).ravel() for x in prior.breakpoints()])
    margin = 1e-9 * (high - low)
    inner = breaks[(low + margin < breaks) & (breaks < high - margin)]
    density = Interpreter(optimize([prior.log_density(value) + jacobian]))
    return Line(
        parameter.name, reference, value, density, np.unique([low, *inner, high]), resolution
    )
