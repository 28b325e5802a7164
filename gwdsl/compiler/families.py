"""The built-in distributions as the language offers them: their arguments and dimensions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, pi

import numpy as np

from gwdsl.compiler.calls import Call
from gwdsl.compiler.mathematics import increasing
from gwdsl.compiler.standard import cosmology_of
from gwdsl.compiler.values import Given, alike, lined_up
from gwdsl.distributions import bounded, discrete, multivariate, unbounded
from gwdsl.distributions.base import Distribution
from gwdsl.distributions.volume import uniform_in_volume
from gwdsl.errors import Place, fault
from gwdsl.graph.interpreter import value_of
from gwdsl.graph.nodes import Node, constant
from gwdsl.physics.cosmology import Cosmology
from gwdsl.syntax.units import LENGTH, NUMBER, Dimension


@dataclass(frozen=True, eq=False)
class Variable:
    """What a distribution is of."""

    name: str
    node: Node  # an input
    dimension: Dimension | None  # if it is known beforehand
    stands_for: Node | None = None  # what a weight would call it, if not `node`
    observed: bool = False

    @property
    def why(self) -> str:
        return f": {self.name} is a standard name" if self.dimension and not self.observed else ""

    def fitted(self, nodes: Sequence[Node], place: Place) -> list[Node]:
        """Arguments with one value, or one for each of this variable's elements."""
        if not self.node.axes and any(node.axes for node in nodes):
            mend = "pick one with [0]"
            if not self.observed:
                mend += f", or declare a vector, as in {self.name}[table] or {self.name}[3]"
            raise fault(f"{self.name} is one number, and this has several", mend, place)
        return lined_up(nodes, place, *self.node.axes)


Lowered = tuple[Distribution, list[Dimension | None]]  # with the dimension of each variable


@dataclass(frozen=True)
class Use:
    call: Call
    variables: Sequence[Variable]
    cosmology: Cosmology | None  # if not the model's

    def like_variable(self, *givens: Given) -> tuple[list[Node], Dimension | None]:
        """Arguments that have the variable's dimension, and that dimension."""
        quantities = alike(givens, self.variables[0].dimension, why=self.variables[0].why)
        return self.fitted([each.node for each in quantities]), quantities[0].dimension

    def pure(self, *givens: Given) -> list[Node]:
        return self.fitted([given.real() for given in givens])

    def fitted(self, nodes: Sequence[Node]) -> list[Node]:
        return self.variables[0].fitted(nodes, self.call.place)


def _uniform(use: Use, lo: Given, hi: Given) -> Lowered:
    bounds, dimension = use.like_variable(lo, hi)
    return bounded.Uniform(*bounds), [dimension]


def _log_uniform(use: Use, lo: Given, hi: Given) -> Lowered:
    bounds, dimension = use.like_variable(lo, hi)
    return bounded.PowerLaw(constant(-1.0), *bounds), [dimension]


def _power_law(use: Use, index: Given, lo: Given, hi: Given) -> Lowered:
    bounds, dimension = use.like_variable(lo, hi)
    return bounded.PowerLaw(*use.pure(index), *bounds), [dimension]


def _normal(use: Use, mean: Given, sd: Given) -> Lowered:
    nodes, dimension = use.like_variable(mean, sd)
    return unbounded.Normal(*nodes), [dimension]


def _cauchy(use: Use, location: Given, scale: Given) -> Lowered:
    nodes, dimension = use.like_variable(location, scale)
    return unbounded.Cauchy(*nodes), [dimension]


def _student_t(use: Use, nu: Given, location: Given, scale: Given) -> Lowered:
    (centre, width), dimension = use.like_variable(location, scale)
    return unbounded.StudentT(centre, width, *use.pure(nu)), [dimension]


def _log_normal(use: Use, mu: Given, sigma: Given, *, unit: Given | None = None) -> Lowered:
    wanted = use.variables[0].dimension
    if not unit and wanted and wanted != NUMBER:
        raise fault(f"the logarithm of {wanted} needs a unit", f"add unit = 1 {wanted.unit}")
    (size,), dimension = use.like_variable(unit) if unit else ([constant(1.0)], NUMBER)
    return unbounded.LogNormal(unbounded.Normal(*use.pure(mu, sigma)), size), [dimension]


def _scale(use: Use, scale: Given | None, rate: Given | None) -> tuple[Node, Dimension | None]:
    if scale and not rate:
        (node,), dimension = use.like_variable(scale)
        return node, dimension
    if scale or not rate:
        raise fault(f"{use.call.name} needs a scale or a rate", "give one: the rate is 1 / scale")
    wanted = use.variables[0].dimension
    (inverse,) = alike([rate], wanted and wanted**-1)
    return 1 / use.fitted([inverse.node])[0], inverse.dimension and inverse.dimension**-1


def _exponential(use: Use, scale: Given | None = None, *, rate: Given | None = None) -> Lowered:
    node, dimension = _scale(use, scale, rate)
    return unbounded.Gamma(constant(1.0), node), [dimension]


def _gamma(
    use: Use, shape: Given, scale: Given | None = None, *, rate: Given | None = None
) -> Lowered:
    node, dimension = _scale(use, scale, rate)
    return unbounded.Gamma(use.pure(shape)[0], node), [dimension]


def _beta(use: Use, a: Given, b: Given) -> Lowered:
    return bounded.Beta(*use.pure(a, b)), [NUMBER]


def _poisson(use: Use, mean: Given) -> Lowered:
    return discrete.Poisson(*use.pure(mean)), [NUMBER]


def _binomial(use: Use, n: Given, p: Given) -> Lowered:
    return discrete.Binomial(*use.pure(n, p)), [NUMBER]


def _sine(use: Use) -> Lowered:
    return bounded.Sine(), [NUMBER]


def _cosine(use: Use) -> Lowered:
    return bounded.Sine(-pi / 2), [NUMBER]


def _aligned_spin(use: Use, a_max: Given | None = None) -> Lowered:
    return bounded.AlignedSpin(use.pure(a_max)[0] if a_max else constant(1.0)), [NUMBER]


def _tabulated(use: Use, x: Given, density: Given) -> Lowered:
    (knots,) = alike([x], use.variables[0].dimension, why=use.variables[0].why)
    grid, heights = increasing(x, knots.node), density.fixed(density.quantity("real").node)
    if heights.shape != grid.shape:
        raise density.fault(
            f"expected {len(grid)} values, found {heights.size}", "give one for each x"
        )
    if not (heights.min() >= 0 and 0 < heights.max() < inf):
        hint = "give the density itself, not its logarithm, and raise negative values to zero"
        raise density.fault("a density must be finite, never negative, and not all zero", hint)
    return bounded.Tabulated(grid, np.array(heights)), [knots.dimension]


# The greatest bare number that is taken for a redshift, and not for a distance without its unit.
_FURTHEST = {LENGTH: 20, NUMBER: 200}


def _in_volume(time_dilation: bool) -> Callable[[Use, Given, Given], Lowered]:
    def make(use: Use, lo: Given, hi: Given) -> Lowered:
        (variable,), scope = use.variables, use.call.scope
        cosmology, bounds = use.cosmology or cosmology_of(scope, use.call.place), alike([lo, hi])
        stated = bounds[0].dimension or variable.dimension or NUMBER
        wanted = variable.dimension or stated
        if not {stated, wanted} <= {NUMBER, LENGTH} or variable.name == "comoving_distance":
            mend = "use it for redshift or luminosity_distance, with bounds in either"
            raise fault(f"{use.call.name} is over redshifts or luminosity distances", mend)
        low, high = use.fitted([bound.node for bound in bounds])
        if stated == NUMBER and not high.inputs and (value_of(high) > _FURTHEST[wanted]).any():
            alike([lo, hi], LENGTH, why=", which is too large to be a redshift")
        message = "the bounds must be finite and not negative"
        scope.demand((low >= 0) & (high < inf), message, "change them", use.call.place)
        if stated != wanted:
            convert = cosmology.redshift if stated == LENGTH else cosmology.luminosity_distance
            low, high = convert(low), convert(high)
        options = {"of_distance": wanted == LENGTH, "time_dilation": time_dilation}
        return uniform_in_volume(cosmology, low, high, **options), [wanted]

    return make


def _counted(use: Use, given: Given) -> list[Given]:
    elements, count = given.elements(), len(use.variables)
    if len(elements) != count:
        raise given.fault(
            f"expected {count} elements, found {len(elements)}", "give one for each variable"
        )
    return elements


def _dirichlet(use: Use, alpha: Given) -> Lowered:
    concentrations = tuple(each.scalar().real() for each in _counted(use, alpha))
    return multivariate.Dirichlet(concentrations), [NUMBER] * len(concentrations)


def _multivariate_normal(use: Use, mean: Given, covariance: Given) -> Lowered:
    pairs = zip(_counted(use, mean), use.variables, strict=True)
    means = [alike([each.scalar()], v.dimension, why=v.why)[0] for each, v in pairs]
    matrix = [_counted(use, row) for row in _counted(use, covariance)]
    diagonal = [row[i].quantity("real").dimension for i, row in enumerate(matrix)]
    units = [m.dimension or (d and d.root) for m, d in zip(means, diagonal, strict=True)]
    entries = tuple(
        tuple(
            alike([entry.scalar()], a and b and a * b)[0].node
            for entry, b in zip(row, units, strict=True)
        )
        for row, a in zip(matrix, units, strict=True)
    )
    return multivariate.MultivariateNormal(tuple(each.node for each in means), entries), units


UNIVARIATE: dict[str, Callable[..., Lowered]] = {
    "Uniform": _uniform,
    "LogUniform": _log_uniform,
    "PowerLaw": _power_law,
    "Normal": _normal,
    "LogNormal": _log_normal,
    "Cauchy": _cauchy,
    "StudentT": _student_t,
    "Exponential": _exponential,
    "Gamma": _gamma,
    "Beta": _beta,
    "Poisson": _poisson,
    "Binomial": _binomial,
    "Sine": _sine,
    "Cosine": _cosine,
    "AlignedSpin": _aligned_spin,
    "Tabulated": _tabulated,
    "UniformComovingVolume": _in_volume(time_dilation=False),
    "UniformSourceFrame": _in_volume(time_dilation=True),
}
MULTIVARIATE: dict[str, Callable[..., Lowered]] = {
    "Dirichlet": _dirichlet,
    "MultivariateNormal": _multivariate_normal,
}
