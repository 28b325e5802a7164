"""The built-in distributions as the language offers them: their arguments and dimensions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, pi

import numpy as np

from gwdsl.compiler.core.builtins import Family
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.interpolation import increasing
from gwdsl.compiler.core.shapes import aligned
from gwdsl.compiler.core.standard_names import cosmology_of
from gwdsl.compiler.core.values import Expr, unify
from gwdsl.distributions.base import Distribution
from gwdsl.distributions.families import bounded, discrete, multivariate, unbounded
from gwdsl.distributions.families.volume import uniform_in_volume
from gwdsl.errors import Place, error
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.groups import Groups
from gwdsl.graph.linear import renamed
from gwdsl.graph.nodes import Axis, Node, constant, take
from gwdsl.physics.cosmology import Cosmology
from gwdsl.syntax.units import LENGTH, NUMBER, Dimension


@dataclass(frozen=True, eq=False)
class Variable:
    """The random variable of a distribution."""

    name: str
    node: Node  # an input
    dimension: Dimension | None  # if it is known beforehand
    stands_for: Node | None = None  # what a weight would call it, if not `node`
    observed: bool = False
    alias: str = ""  # an input that means this variable, in a weight that has no other name for it

    @property
    def why(self) -> str:
        return f": {self.name} is a standard name" if self.dimension and not self.observed else ""

    def groups(self, table: Axis, rows: Axis) -> Groups:
        """The `rows` of a `table` that a mixture runs over."""
        return Groups.single(rows)

    def fitted(self, nodes: Sequence[Node], place: Place) -> list[Node]:
        """Arguments with one value, or one for each of this variable's elements."""
        if not self.node.axes and any(node.axes for node in nodes):
            hint = "pick one with [0]"
            if not self.observed:
                hint += f", or declare a vector, as in {self.name}[table] or {self.name}[3]"
            raise error(f"{self.name} is one number, and this has several", hint, place)
        return aligned(nodes, place, *self.node.axes)


Lowered = tuple[Distribution, list[Dimension | None]]  # with the dimension of each variable


@dataclass(frozen=True)
class Use:
    call: CallSite
    variables: Sequence[Variable]
    cosmology: Cosmology | None  # if not the model's

    def like_variable(self, *givens: Expr) -> tuple[list[Node], Dimension | None]:
        """Arguments that have the variable's dimension, and that dimension."""
        quantities = unify(givens, self.variables[0].dimension, why=self.variables[0].why)
        return self.fitted([each.node for each in quantities]), quantities[0].dimension

    def pure(self, *givens: Expr) -> list[Node]:
        return self.fitted([given.real() for given in givens])

    def fitted(self, nodes: Sequence[Node]) -> list[Node]:
        return self.variables[0].fitted(nodes, self.call.place)

    def counted(self, given: Expr) -> list[Expr]:
        """The elements of an argument that has one for each variable."""
        elements, count = given.elements(), len(self.variables)
        if len(elements) != count:
            message = f"expected {count} elements, found {len(elements)}"
            raise given.error(message, "give one for each variable")
        return elements


def _uniform(use: Use, lo: Expr, hi: Expr) -> Lowered:
    bounds, dimension = use.like_variable(lo, hi)
    return bounded.Uniform(*bounds), [dimension]


def _log_uniform(use: Use, lo: Expr, hi: Expr) -> Lowered:
    bounds, dimension = use.like_variable(lo, hi)
    return bounded.PowerLaw(constant(-1.0), *bounds), [dimension]


def _power_law(use: Use, index: Expr, lo: Expr, hi: Expr) -> Lowered:
    bounds, dimension = use.like_variable(lo, hi)
    return bounded.PowerLaw(*use.pure(index), *bounds), [dimension]


def _normal(use: Use, mean: Expr, sd: Expr) -> Lowered:
    nodes, dimension = use.like_variable(mean, sd)
    return unbounded.Normal(*nodes), [dimension]


def _cauchy(use: Use, location: Expr, scale: Expr) -> Lowered:
    nodes, dimension = use.like_variable(location, scale)
    return unbounded.Cauchy(*nodes), [dimension]


def _laplace(use: Use, location: Expr, scale: Expr) -> Lowered:
    nodes, dimension = use.like_variable(location, scale)
    return unbounded.Laplace(*nodes), [dimension]


def _student_t(use: Use, nu: Expr, location: Expr, scale: Expr) -> Lowered:
    (centre, width), dimension = use.like_variable(location, scale)
    return unbounded.StudentT(centre, width, *use.pure(nu)), [dimension]


def _log_normal(use: Use, mu: Expr, sigma: Expr, *, unit: Expr | None = None) -> Lowered:
    wanted = use.variables[0].dimension
    if not unit and wanted and wanted != NUMBER:
        raise error(f"the logarithm of {wanted} needs a unit", f"add unit = 1 {wanted.unit}")
    (size,), dimension = use.like_variable(unit) if unit else ([constant(1.0)], NUMBER)
    return unbounded.LogNormal(unbounded.Normal(*use.pure(mu, sigma)), size), [dimension]


def _scale(use: Use, scale: Expr | None, rate: Expr | None) -> tuple[Node, Dimension | None]:
    if scale and not rate:
        (node,), dimension = use.like_variable(scale)
        return node, dimension
    if scale or not rate:
        raise error(f"{use.call.name} needs a scale or a rate", "give one: the rate is 1 / scale")
    wanted = use.variables[0].dimension
    (inverse,) = unify([rate], wanted and wanted**-1)
    return 1 / use.fitted([inverse.node])[0], inverse.dimension and inverse.dimension**-1


def _exponential(use: Use, scale: Expr | None = None, *, rate: Expr | None = None) -> Lowered:
    node, dimension = _scale(use, scale, rate)
    return unbounded.Gamma(constant(1.0), node), [dimension]


def _gamma(
    use: Use, shape: Expr, scale: Expr | None = None, *, rate: Expr | None = None
) -> Lowered:
    node, dimension = _scale(use, scale, rate)
    return unbounded.Gamma(use.pure(shape)[0], node), [dimension]


def _inverse_gamma(use: Use, shape: Expr, scale: Expr) -> Lowered:
    (node,), dimension = use.like_variable(scale)
    return unbounded.InverseGamma(use.pure(shape)[0], node), [dimension]


def _beta(use: Use, a: Expr, b: Expr) -> Lowered:
    return bounded.Beta(*use.pure(a, b)), [NUMBER]


def _poisson(use: Use, mean: Expr) -> Lowered:
    return discrete.Poisson(*use.pure(mean)), [NUMBER]


def _binomial(use: Use, n: Expr, p: Expr) -> Lowered:
    return discrete.Binomial(*use.pure(n, p)), [NUMBER]


def _bernoulli(use: Use, p: Expr) -> Lowered:
    return discrete.Binomial(constant(1.0), *use.pure(p)), [NUMBER]


def _negative_binomial(use: Use, alpha: Expr, beta: Expr) -> Lowered:
    return discrete.NegativeBinomial(*use.pure(alpha, beta)), [NUMBER]


def _categorical(use: Use, p: Expr) -> Lowered:
    """The first index of p is the category. Any others match the variable's."""
    if not (node := p.real()).axes:
        raise p.error("expected a vector of probabilities, found one number", "write [p, 1 - p]")
    categories = Axis("#category", node.shape[0])
    node, own = renamed(node, node.axes[0], categories), node.axes[1:]
    if own:
        use.fitted([take(node, categories, 0)])
        node = renamed(node, own[-1], use.variables[0].node.axes[-1])
    return discrete.Categorical(node, categories), [NUMBER]


def _sine(use: Use) -> Lowered:
    return bounded.Sine(), [NUMBER]


def _cosine(use: Use) -> Lowered:
    return bounded.Sine(-pi / 2), [NUMBER]


def _aligned_spin(use: Use, a_max: Expr | None = None) -> Lowered:
    return bounded.AlignedSpin(use.pure(a_max)[0] if a_max else constant(1.0)), [NUMBER]


def _tabulated(use: Use, x: Expr, density: Expr) -> Lowered:
    (knots,) = unify([x], use.variables[0].dimension, why=use.variables[0].why)
    grid, heights = increasing(x, knots.node), density.fixed(density.quantity("real").node)
    if heights.shape != grid.shape:
        message = f"expected {len(grid)} values, found {heights.size}"
        raise density.error(message, "give one for each x")
    if not (heights.min() >= 0 and 0 < heights.max() < inf):
        hint = "give the density itself, not its logarithm, and raise negative values to zero"
        raise density.error("a density must be finite, never negative, and not all zero", hint)
    return bounded.Tabulated(grid, np.array(heights)), [knots.dimension]


# The greatest bare number that is taken for a redshift, and not for a distance without its unit.
_MAX_REDSHIFT = {LENGTH: 20, NUMBER: 200}


def _in_volume(time_dilation: bool) -> Callable[[Use, Expr, Expr], Lowered]:
    def make(use: Use, lo: Expr, hi: Expr) -> Lowered:
        (variable,), scope = use.variables, use.call.scope
        cosmology, bounds = use.cosmology or cosmology_of(scope, use.call.place), unify([lo, hi])
        stated = bounds[0].dimension or variable.dimension or NUMBER
        wanted = variable.dimension or stated
        if not {stated, wanted} <= {NUMBER, LENGTH} or variable.name == "comoving_distance":
            hint = "use it for redshift or luminosity_distance, with bounds in either"
            raise error(f"{use.call.name} is over redshifts or luminosity distances", hint)
        low, high = use.fitted([bound.node for bound in bounds])
        if stated == NUMBER and not high.inputs and (value_of(high) > _MAX_REDSHIFT[wanted]).any():
            unify([lo, hi], LENGTH, why=", which is too large to be a redshift")
        message = "the bounds must be finite and not negative"
        scope.demand((low >= 0) & (high < inf), message, "change them", use.call.place)
        if stated != wanted:
            convert = cosmology.redshift if stated == LENGTH else cosmology.luminosity_distance
            low, high = convert(low), convert(high)
        options = {"of_distance": wanted == LENGTH, "time_dilation": time_dilation}
        return uniform_in_volume(cosmology, low, high, **options), [wanted]

    return make


def _dirichlet(use: Use, alpha: Expr) -> Lowered:
    concentrations = tuple(each.scalar().real() for each in use.counted(alpha))
    return multivariate.Dirichlet(concentrations), [NUMBER] * len(concentrations)


_ON = r"\ \text{on}\ [a, b]"
_RATE = r"\ \text{for $x > 0$; its rate is $1/s$}"
_VOLUME = (
    r"\frac{\mathrm{d}V_C}{\mathrm{d}z}"
    r"\ \text{between $a$ and $b$, which are redshifts or luminosity distances}"
)

FAMILIES = [
    Family("Uniform", _uniform, "p(x) is constant.", rf"(x \mid a, b) \propto 1{_ON}"),
    Family("LogUniform", _log_uniform, "p(x) ∝ 1/x.", rf"(x \mid a, b) \propto 1/x{_ON}"),
    Family("PowerLaw", _power_law, "p(x) ∝ x^index.", rf"(x \mid n, a, b) \propto x^n{_ON}"),
    Family("Normal", _normal, "p(x) ∝ exp(−z²/2), with z = (x − mean)/sd.",
        r"(x \mid \mu, \sigma) \propto \exp[-(x - \mu)^2 / 2\sigma^2]"),
    Family("LogNormal", _log_normal, "ln(x/unit) is Normal(mu, sigma).",
        r"(x \mid \mu, \sigma, \mathrm{unit} = 1) \propto "
        r"x^{-1} \exp[-(\ln(x / \mathrm{unit}) - \mu)^2 / 2\sigma^2]"),
    Family("Cauchy", _cauchy, "p(x) ∝ 1/(1 + z²), with z = (x − location)/scale.",
        r"(x \mid m, s) \propto [1 + (x - m)^2 / s^2]^{-1}"),
    Family("Laplace", _laplace, "p(x) ∝ exp(−|x − location|/scale).",
        r"(x \mid m, s) \propto e^{-|x - m| / s}"),
    Family("StudentT", _student_t, "p(x) ∝ (1 + z²/nu)^−(nu+1)/2, with z = (x − location)/scale.",
        r"(x \mid \nu, m, s) \propto [1 + (x - m)^2 / \nu s^2]^{-(\nu + 1)/2}"),
    Family("Exponential", _exponential, "p(x) ∝ exp(−x/scale); the rate is 1/scale.",
        rf"(x \mid s) \propto e^{{-x/s}}{_RATE}"),
    Family("Gamma", _gamma, "p(x) ∝ x^(shape−1) exp(−x/scale); the rate is 1/scale.",
        rf"(x \mid k, s) \propto x^{{k-1}} e^{{-x/s}}{_RATE}"),
    Family("InverseGamma", _inverse_gamma, "p(x) ∝ x^−(shape+1) exp(−scale/x).",
        r"(x \mid k, s) \propto x^{-k-1} e^{-s/x}\ \text{for $x > 0$}"),
    Family("Beta", _beta, "p(x) ∝ x^(a−1) (1−x)^(b−1).",
        r"(x \mid a, b) \propto x^{a-1} (1 - x)^{b-1}\ \text{on}\ [0, 1]"),
    Family("Poisson", _poisson, "A count with this mean.", r"(k \mid m) = m^k e^{-m} / k!"),
    Family("Binomial", _binomial, "The number of successes in n trials, each of probability p.",
        r"(k \mid n, p) = \binom{n}{k} p^k (1 - p)^{n-k}"),
    Family("Bernoulli", _bernoulli, "1 with probability p, and otherwise 0.",
        r"(k \mid p) = p^k (1 - p)^{1-k}"),
    Family("NegativeBinomial", _negative_binomial,
        "A Poisson count whose mean is Gamma(alpha, rate = beta).",
        r"(k \mid \alpha, \beta) = \binom{k + \alpha - 1}{k} \beta^\alpha (1 + \beta)^{-k-\alpha}"),
    Family("Categorical", _categorical, "The index k, from 0, with probability p[k].",
        r"(k \mid p) = p_k"),
    Family("Sine", _sine, "p(x) ∝ sin x, on [0, π].", r"(x) \propto \sin x\ \text{on}\ [0, \pi]"),
    Family("Cosine", _cosine, "p(x) ∝ cos x, on [−π/2, π/2].",
        r"(x) \propto \cos x\ \text{on}\ [-\pi/2, \pi/2]"),
    Family("AlignedSpin", _aligned_spin,
        "p(x) ∝ −ln(|x|/a_max): one component of an isotropic spin of uniform magnitude.",
        r"(x \mid a = 1) \propto -\ln(|x| / a)\ \text{on}\ [-a, a]"),
    Family("Tabulated", _tabulated, "A density that is linear between constant points.",
        r"(x \mid u, v)\ \text{is linear between the points $(u_j, v_j)$, and normalized}"),
    Family("UniformComovingVolume", _in_volume(time_dilation=False),
        "p(z) ∝ dV_C/dz, for a redshift or a luminosity distance.",
        rf"(z \mid a, b) \propto {_VOLUME}"),
    Family("UniformSourceFrame", _in_volume(time_dilation=True),
        "p(z) ∝ dV_C/dz / (1+z), for a redshift or a luminosity distance.",
        rf"(z \mid a, b) \propto \frac{{1}}{{1 + z}} {_VOLUME}"),
    Family("Dirichlet", _dirichlet, "p(x) ∝ Π x_i^(alpha_i − 1), for fractions that sum to one.",
        r"(x \mid \alpha) \propto \prod_j x_j^{\alpha_j - 1},\ \sum_j x_j = 1", multivariate=True),
]  # fmt: skip
