"""Conversions between the standard parameters, and the Jacobians between sets of them."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import (
    add_all,
    arccos,
    arcsin,
    cos,
    log,
    maximum,
    sin,
    smooth,
    sqrt,
    where,
)
from gwdsl.graph.nodes import Node, apply, constant, variable
from gwdsl.graph.passes.calculus import derivative
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.physics.cosmology import Cosmology, Flat
from gwdsl.physics.names import MASSES


@dataclass(frozen=True)
class Rule:
    target: str
    needs: tuple[str, ...]
    formula: Callable[..., Node]
    cosmological: bool = False  # the formula takes the cosmology first


def plan(known: Collection[str], first: Collection[str] = ()) -> dict[str, Rule]:
    """The rule for each name that follows from `known`, using only `first` where that suffices."""
    steps: dict[str, Rule] = {}
    for reached in (set(first), set(known)):
        reached |= set(steps)
        while ready := [
            rule
            for rule in RULES
            if rule.target not in {*reached, *known} and reached.issuperset(rule.needs)
        ]:
            for rule in ready:
                steps.setdefault(rule.target, rule)
            reached |= set(steps)
    return steps


def roots(name: str, steps: Mapping[str, Rule]) -> set[str]:
    """The known names from which `steps` derives `name`."""
    if name not in steps:
        return {name}
    return set().union(*(roots(need, steps) for need in steps[name].needs))


def derive(name: str, values: Mapping[str, Node], cosmology: Cosmology) -> Node:
    """The standard name `name`, which must follow from `values`."""
    steps = plan(values)

    @cache
    def node_of(name: str) -> Node:
        if name in values:
            return values[name]
        rule = steps[name]
        return rule.formula(*[cosmology] * rule.cosmological, *map(node_of, rule.needs))

    return node_of(name)


def log_jacobian(new: Sequence[str], old: Mapping[str, Node], cosmology: Cosmology) -> Node:
    """ln |det ∂new/∂old|, so that ln p(old) = ln p(new) + this. Both span the same space."""
    changed = [name for name in new if name not in old]
    columns = [name for name in old if name not in new]
    assert len(changed) == len(columns)
    # Through the redshift, whose slope is known, rather than through Newton's method.
    if "luminosity_distance" in columns and plan(old).get("redshift") in _FROM_DISTANCE:
        z = cosmology.redshift(old["luminosity_distance"])
        rest = {name: node for name, node in old.items() if name != "luminosity_distance"}
        log_slope = smooth(log(cosmology.luminosity_slope(z)))
        return log_jacobian(new, {**rest, "redshift": z}, cosmology) - log_slope
    if "luminosity_distance" in changed and isinstance(cosmology, Flat):
        # Its distance is an integral, which has no symbolic derivative.
        through = ["redshift" if name == "luminosity_distance" else name for name in new]
        log_slope = smooth(log(cosmology.luminosity_slope(derive("redshift", old, cosmology))))
        return log_jacobian(through, old, cosmology) + log_slope

    free = {name: variable(name) for name in old}
    rows = []
    for name in changed:
        row = derive(name, free, cosmology)
        rows.append({key: _derivative(row, key) for key in columns if key in row.inputs})
    return log(abs(bind(optimize([_determinant(rows, columns)])[0], old)))


def _derivative(node: Node, name: str) -> Node:
    slope = derivative(node, name)
    assert slope is not None, "a rule may use only operations whose derivatives are known"
    return slope


def _determinant(rows: Sequence[Mapping[str, Node]], columns: Sequence[str]) -> Node:
    """By cofactors, which is quick since most entries are zero and left out."""
    if not rows:
        return constant(1.0)
    terms = []
    for position, name in enumerate(columns):
        if name in rows[0]:
            minor = _determinant(rows[1:], [other for other in columns if other != name])
            if minor.inputs or value_of(minor):
                terms.append((-1) ** position * rows[0][name] * minor)
    return add_all(terms)


def _companion_ratio(mass: Node, chirp_mass: Node) -> Node:
    """The other mass over this one: the positive root of x³ = a (1 + x), a = (M_c/m)⁵."""
    a = (chirp_mass / mass) ** 5
    w = sqrt(6.75 / a)
    root = where(w > 1, apply("cosh", apply("arccosh", w) / 3), cos(arccos(w) / 3))
    return 2 * sqrt(a / 3) * root


def _tidal_weights(q: Node) -> tuple[Node, Node, Node, Node]:
    """∂(Λ~, δΛ~)/∂(Λ1, Λ2), from Wade et al. (2014), arXiv:1402.5156, eqs. 5 and 6."""
    eta, delta = q / (1 + q) ** 2, (1 - q) / (1 + q)
    even = 8 / 13 * (1 + 7 * eta - 31 * eta**2)
    odd = 8 / 13 * delta * (1 + 9 * eta - 11 * eta**2)
    small_even = delta / 2 * (1 - (13272 * eta - 8944 * eta**2) / 1319)
    small_odd = (1 - (15910 * eta - 32850 * eta**2 - 3380 * eta**3) / 1319) / 2
    return even + odd, even - odd, small_even + small_odd, small_even - small_odd


def _tidal(row: int, inverse: bool) -> Callable[[Node, Node, Node], Node]:
    def formula(first: Node, second: Node, q: Node) -> Node:
        a, b, c, d = _tidal_weights(q)
        if inverse:
            a, b, c, d = (entry / (a * d - b * c) for entry in (d, -b, -c, a))
        return c * first + d * second if row else a * first + b * second

    return formula


def _rules() -> Iterator[Rule]:
    def rule(target: str, needs: str, formula: Callable[..., Node]) -> Rule:
        return Rule(target, tuple(needs.split()), formula)

    q, eta = "mass_ratio", "symmetric_mass_ratio"
    yield rule(eta, q, lambda q: q / (1 + q) ** 2)
    yield rule(q, eta, lambda eta: 4 * eta / (1 + sqrt(1 - 4 * eta)) ** 2)
    for frame in ("", "_source"):
        m1, m2, chirp, total = (name + frame for name in MASSES)
        yield rule(q, f"{m1} {m2}", lambda m1, m2: m2 / m1)
        yield rule(q, f"{m1} {total}", lambda m1, total: total / m1 - 1)
        yield rule(q, f"{m2} {total}", lambda m2, total: m2 / (total - m2))
        yield rule(q, f"{m1} {chirp}", _companion_ratio)
        yield rule(q, f"{m2} {chirp}", lambda m2, chirp: 1 / _companion_ratio(m2, chirp))
        yield rule(eta, f"{chirp} {total}", lambda chirp, total: (chirp / total) ** (5 / 3))
        yield rule(m1, f"{m2} {q}", lambda m2, q: m2 / q)
        yield rule(m1, f"{total} {q}", lambda total, q: total / (1 + q))
        yield rule(m1, f"{chirp} {q}", lambda chirp, q: chirp * ((1 + q) / q**3) ** 0.2)
        yield rule(m2, f"{m1} {q}", lambda m1, q: m1 * q)
        yield rule(total, f"{m1} {q}", lambda m1, q: m1 * (1 + q))
        yield rule(chirp, f"{m1} {q}", lambda m1, q: m1 * (q**3 / (1 + q)) ** 0.2)
    for mass in MASSES:
        yield rule(mass, f"{mass}_source redshift", lambda m, z: m * (1 + z))
        yield rule(f"{mass}_source", f"{mass} redshift", lambda m, z: m / (1 + z))
        yield rule("redshift", f"{mass} {mass}_source", lambda m, source: m / source - 1)

    yield Rule("luminosity_distance", ("redshift",), lambda c, z: c.luminosity_distance(z), True)
    yield Rule("comoving_distance", ("redshift",), lambda c, z: c.comoving_distance(z), True)
    yield Rule("redshift", ("luminosity_distance",), lambda c, d: c.redshift(d), True)

    yield rule("sin_dec", "dec", sin)
    yield rule("dec", "sin_dec", arcsin)
    for angle in ("theta_jn", "tilt_1", "tilt_2"):
        yield rule(f"cos_{angle}", angle, cos)
        yield rule(angle, f"cos_{angle}", arccos)
    for i in (1, 2):
        a, cosine, chi, in_plane = f"a_{i}", f"cos_tilt_{i}", f"chi_{i}", f"chi_{i}_in_plane"
        yield rule(chi, f"{a} {cosine}", lambda a, cosine: a * cosine)
        yield rule(in_plane, f"{a} {cosine}", lambda a, cosine: a * sqrt(1 - cosine**2))
        yield rule(cosine, f"{chi} {a}", lambda chi, a: where(a > 0, chi / a, 1))
        yield rule(a, f"{chi} {in_plane}", lambda chi, in_plane: sqrt(chi**2 + in_plane**2))
    yield rule("chi_eff", f"chi_1 chi_2 {q}", lambda c1, c2, q: (c1 + q * c2) / (1 + q))
    yield rule("chi_1", f"chi_eff chi_2 {q}", lambda eff, c2, q: (1 + q) * eff - q * c2)
    yield rule("chi_2", f"chi_eff chi_1 {q}", lambda eff, c1, q: ((1 + q) * eff - c1) / q)
    yield rule(
        "chi_p",
        f"chi_1_in_plane chi_2_in_plane {q}",
        lambda c1, c2, q: maximum(c1, c2 * q * (4 * q + 3) / (4 + 3 * q)),
    )
    for row, combined in enumerate(("lambda_tilde", "delta_lambda_tilde")):
        yield rule(combined, f"lambda_1 lambda_2 {q}", _tidal(row, inverse=False))
        yield rule(f"lambda_{row + 1}", f"lambda_tilde delta_lambda_tilde {q}", _tidal(row, True))


RULES = tuple(_rules())
_FROM_DISTANCE = [rule for rule in RULES if rule.needs == ("luminosity_distance",)]
