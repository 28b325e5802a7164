"""`observe`: from a statement to a term of the likelihood."""

import math
from dataclasses import replace

from gwdsl.compiler.calls import Call
from gwdsl.compiler.catalogs import catalog_term
from gwdsl.compiler.distributions import MOST_JOINT, JointOverVector, Lowering, refuse_unitless
from gwdsl.compiler.expressions import arguments, evaluate
from gwdsl.compiler.families import Variable
from gwdsl.compiler.scope import Scope
from gwdsl.compiler.standard import declared_standard, standard_node
from gwdsl.compiler.values import (
    Given,
    Pending,
    PublicStrain,
    alike,
    lined_up,
    refuse_event_variables,
)
from gwdsl.errors import fault
from gwdsl.graph.functions import equal, floor, stack
from gwdsl.graph.nodes import constant, take, total, variable
from gwdsl.likelihoods.population.samples import Posteriors
from gwdsl.likelihoods.strain.network import Network, Strain
from gwdsl.likelihoods.strain.signal import Signal
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.strain.whittle import Whittle
from gwdsl.likelihoods.table import Observed, TableTerm
from gwdsl.likelihoods.term import Term
from gwdsl.syntax import tree
from gwdsl.syntax.units import NUMBER


def observe(statement: tree.Observe, scope: Scope) -> Term:
    observed, model = scope.each(
        lambda part: evaluate(part, scope, {}),
        (statement.observed, statement.distribution),
        statement.place,
    )
    pending = model.of(Pending)
    while isinstance(pending.syntax, tree.Name) and not pending.names:
        pending = Given(scope.look_up(pending.syntax.text, model.place), model.syntax).of(Pending)
    syntax = pending.syntax
    if isinstance(syntax, tree.Call) and syntax.function.text == "GaussianNoise":
        call = arguments(syntax, scope, pending.names)
        term = call.apply(gaussian_noise, call, observed.of(Network))
        refuse_event_variables(term.inputs, model.place)
        return term
    if isinstance(syntax, tree.Call) and syntax.function.text == "Catalog":
        call = arguments(syntax, scope, pending.names)
        with scope.recording(syntax.place):
            return call.apply(catalog_term, call, observed)
    if isinstance(observed.value, Posteriors):
        raise model.fault(
            "posterior samples have their own likelihood", "write Catalog(population)"
        )
    if isinstance(observed.value, Network | Strain | PublicStrain):
        raise model.fault("strain has its own likelihood", "write GaussianNoise(signal)")

    # A list of columns is several variables in each row; a list of numbers is one column.
    listed = observed.value if isinstance(observed.value, tuple) else ()
    columns = list(listed) if any(each.quantity().node.axes for each in listed) else [observed]
    if len({each.quantity().dimension for each in listed} - {None}) > 1:
        columns = list(listed)
    try:
        return _term(columns, model, scope)
    except JointOverVector:
        if len(columns) > 1 or observed.quantity().node.size > MOST_JOINT:
            mend = "observe independent rows, or a list of columns"
            raise model.fault(
                f"a joint distribution spans at most {MOST_JOINT} values", mend
            ) from None
        term = _term(observed.elements(), model, scope)
        vector = observed.quantity().node
        elements = stack([each.node for each in term.observed], *vector.axes)
        whole = Observed(observed.place, vector, elements, term.observed[0].unit)
        return replace(term, observed=(whole,))


def gaussian_noise(
    call: Call, network: Network, signal: Given | None = None, *, psd_scale: Given | None = None
) -> Term:
    scope, axis, scale = call.scope, network.array.axis, constant(1.0)
    if psd_scale:
        scale = psd_scale.without_frequency().real()
        if scale.axes and scale.size != axis.size:
            message = f"expected {axis.size} scales, found {scale.size}"
            raise psd_scale.fault(message, "give one for each detector, or one for all")
        scope.demand(
            scale > 0, "a PSD's scale must be positive", "narrow its prior", psd_scale.place
        )
        if scale.axes:
            scale = take(scale, scale.axes[0], constant(range(axis.size), axis, kind="int"))
    if not signal:
        return NoiseTerm(Whittle(network, scale))
    known = "luminosity_distance" in {*declared_standard(scope), *scope.derivations}
    distance = standard_node("luminosity_distance", scope, call.place) if known else None
    return StrainTerm(Whittle(network, scale), signal.of(Signal), distance, call.place)


def _term(columns: list[Given], model: Given, scope: Scope) -> TableTerm:
    quantities = [column.quantity("real") for column in columns]
    for column, quantity in zip(columns, quantities, strict=True):
        if quantity.node.inputs:
            name = min(quantity.node.inputs).lstrip("#@")
            raise column.fault(
                f"what is observed must be data, and this depends on {name}",
                "move the parameters into the distribution, as in observe y ~ Normal(model, error)",
            )
        column.fixed(quantity.node)
    nodes = lined_up([quantity.node for quantity in quantities], columns[0].place)
    axes = max((node.axes for node in nodes), key=len)
    variables = [
        Variable(
            column.place.text,
            variable(f"#observed{i}", axes),
            quantity.dimension,
            quantity.node,
            observed=True,
        )
        for i, (column, quantity) in enumerate(zip(columns, quantities, strict=True))
    ]
    distribution, dimensions = Lowering(scope, variables).lower(model.syntax, {})
    for column, quantity, dimension in zip(columns, quantities, dimensions, strict=True):
        alike([column], dimension)
        refuse_unitless([dimension], quantity.presumed, model.place)
    values = [
        replace(quantity, node=node).taken_as(dimension).node
        for node, quantity, dimension in zip(nodes, quantities, dimensions, strict=True)
    ]
    free = values[: distribution.size]
    for position, (value, completed) in enumerate(
        zip(values, distribution.completed(free), strict=True)
    ):
        place = columns[position].place
        if position >= distribution.size:
            scope.demand(
                abs(value - completed) < 1e-6,
                "these shares must sum to one",
                "normalize them",
                place,
            )
        elif distribution.conditional(free[:position]).discrete:
            message = "counts must be whole numbers, and not negative"
            scope.demand(equal(floor(value), abs(value)), message, "check the data", place)
    density = distribution.joint_log_density(free)
    if any(name.startswith("#") for name in density.inputs):
        raise fault(
            "only a weight, as in D * weight, may use the variable itself", "remove it", model.place
        )
    refuse_event_variables(density.inputs, model.place)
    # A density is for each of the field's units, as the data are.
    found = [
        dimension or quantity.dimension or NUMBER
        for dimension, quantity in zip(dimensions, quantities, strict=True)
    ]
    scales = [dimension.scale for dimension in dimensions if dimension]
    return TableTerm(
        total(density + sum(map(math.log, scales)), *axes),
        tuple(
            Observed(column.place, quantity.node, value / each.scale, each.unit)
            for column, quantity, value, each in zip(
                columns, quantities, values, found, strict=True
            )
        ),
        distribution,
        axes,
        tuple(each.scale for each in found),
    )
