"""The cosmologies that a model can state, and the functions of the one that it chooses."""

from math import inf

import numpy as np

from gwdsl.compiler.core.builtins import Binder, Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.expressions import Names, arguments
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.standard_names import cosmology_of
from gwdsl.compiler.core.values import Expr, Quantity, refuse_event_variables, unify
from gwdsl.graph.functions import all_of
from gwdsl.graph.nodes import Axis, Node, constant
from gwdsl.graph.passes.rewriting import bind
from gwdsl.likelihoods.population.model.coordinates import event
from gwdsl.physics.constants import KM_PER_S_PER_MPC
from gwdsl.physics.cosmology import REDSHIFT, Cosmology, Flat
from gwdsl.syntax import tree
from gwdsl.syntax.units import FREQUENCY, HUBBLE_RATE, TIME

LAMBDA_CDM = "FlatLambdaCDM"
_FARTHEST = 10  # the redshift up to which a cosmology is checked
_GRID = np.r_[0, np.geomspace(0.003, _FARTHEST, 63)]
_CHECKED = constant(_GRID, Axis("#redshift", len(_GRID)))
_RISING = constant(_GRID[1::2], Axis("#redshift", len(_GRID) // 2))


def _rate(given: Expr, name: str) -> Node:
    """In km/s/Mpc."""
    if given.without_frequency().scalar().quantity().dimension != FREQUENCY:
        raise given.error(f"{name} needs its unit", "write, say, 67.7 km s^-1 Mpc^-1")
    return unify([given], FREQUENCY)[0].node / KM_PER_S_PER_MPC


def _lambda_cdm(call: CallSite, H0: Expr, Om0: Expr) -> Cosmology:
    scope, rate, density = call.scope, _rate(H0, "H0"), Om0.without_frequency().scalar().real()
    hint = "write, say, FlatLambdaCDM(67.7 km s^-1 Mpc^-1, 0.31)"
    plausible = (rate > 0) & (rate < 1e6)
    scope.demand(plausible, "H0 must be positive, and of a cosmological size", hint, H0.place)
    scope.demand((density >= 0) & (density <= 1), "Om0 must be between 0 and 1", hint, Om0.place)
    return Cosmology(LAMBDA_CDM, rate, density)


def _any_flat(scope: Scope, syntax: tree.Call, names: Names) -> Cosmology:
    own = {"redshift": Expr(Quantity(event("redshift")), syntax)}
    call = arguments(syntax, scope, names | own)
    return call.apply(_flat, call)


def _flat(call: CallSite, hubble_rate: Expr, distance_ratio: Expr | None = None) -> Cosmology:
    def of_redshift(node: Node, given: Expr) -> Node:
        node = bind(node, {event("redshift").detail: REDSHIFT})
        refuse_event_variables(node.inputs, given.place)
        return node

    scope, ratio = call.scope, constant(1.0)
    rate = of_redshift(_rate(hubble_rate, "hubble_rate"), hubble_rate)
    if REDSHIFT.detail not in rate.inputs:
        hint = "write, say, H0 * sqrt(0.3 * (1 + redshift)^3 + 0.7); or H0 * (1 + 0 * redshift)"
        raise hubble_rate.error("hubble_rate does not depend on redshift", hint)
    if distance_ratio:
        ratio = of_redshift(distance_ratio.without_frequency().scalar().real(), distance_ratio)
    made, last = Flat.of(rate, ratio), distance_ratio or hubble_rate
    hint = "narrow the priors that it depends on, or add a require"
    rates, ratios = (bind(each, {REDSHIFT.detail: _CHECKED}) for each in (rate, ratio))
    far = f"up to redshift {_FARTHEST}"
    tests = [
        (hubble_rate, (rates > 0) & (rates < 1e8), f"hubble_rate must be positive {far}"),
        (last, (ratios > 0) & (ratios < inf), f"distance_ratio must be positive {far}"),
    ]
    if distance_ratio:
        rising = made.luminosity_slope(_RISING) > 0
        tests.append((last, rising, f"the luminosity distance must be rising {far}"))
    for given, holds, message in tests:
        scope.demand(all_of([holds]), message, hint, given.place)
    return made


def _hubble_rate(call: CallSite, z: Expr) -> Quantity:
    return Quantity(cosmology_of(call.scope, call.place).hubble_rate(z.real()), HUBBLE_RATE)


def _lookback_time(call: CallSite, z: Expr) -> Quantity:
    return Quantity(cosmology_of(call.scope, call.place).lookback_time(z.real()), TIME)


MAKERS = [
    Function(LAMBDA_CDM, _lambda_cdm, "A flat cosmology with neither radiation nor neutrinos."),
    Binder(
        "Flat",
        _any_flat,
        "A flat cosmology with any expansion, and any ratio of the gravitational-wave luminosity "
        "distance to the electromagnetic one. Both are expressions in redshift.",
        arguments="hubble_rate = ..., distance_ratio = ...",
    ),
]
FUNCTIONS = [
    *MAKERS,
    Function("hubble_rate", _hubble_rate, "H(z), in the model's cosmology.", notation="H"),
    Function(
        "lookback_time",
        _lookback_time,
        "The time since redshift z, in the model's cosmology.",
        r"(z) = \int_0^z \mathrm{d}z' / [(1 + z') H(z')]",
    ),
]
