"""`marginalize`: from the statement to the marginalized terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.strain.extrinsic import (
    ALIASES,
    EXTRINSIC,
    extrinsic_parameters,
    without_inclination,
)
from gwdsl.errors import ModelError, error, listing, nearest
from gwdsl.likelihoods.marginalization import Marginalization
from gwdsl.likelihoods.prior_context import refusal
from gwdsl.physics.conversions import roots
from gwdsl.syntax import tree


def check_name(word: tree.Word, scope: Scope) -> None:
    """The checks of a marginalized name that do not need the lowered model."""
    name, declared = word.text, scope.declarations.get(word.text)
    if name == EXTRINSIC and not declared:
        return
    supported = any(name in kind.scalars() for kind in scope.library.terms)
    if supported and name in scope.derivations:
        origins = listing(sorted(roots(name, scope.derivations)))
        message = f"{name} has no prior of its own: it follows from {origins}"
        raise error(message, "name the declared parameter")
    other_kind = isinstance(declared, tree.Binding | tree.Definition | tree.Population)
    if other_kind or (declared is None and scope.complete):
        names = [key for key, each in scope.declarations.items() if isinstance(each, tree.Prior)]
        otherwise = "declare it with param, or remove it here"
        hint = nearest(ALIASES.get(name, name), [*names, EXTRINSIC], otherwise)
        raise error(f"{name} is not a parameter", hint)
    if isinstance(declared, tree.Prior) and not supported:
        target = next(each for each in declared.targets if each.name.text == name)
        if not target.shape:
            raise refusal(name, f"gwdsl integrates only over {scope.library.marginalizable}")


def marginalize(
    words: Sequence[tree.Word], model: Marginalization, scope: Scope
) -> Marginalization:
    """A named parameter that cannot be marginalized is an error. An implied one gets a warning."""
    free = model.context.draws.keys() - model.context.kept
    named = {word.text: word.place for word in words if word.text in free}
    places = dict(named)
    for word in words:
        if f"{word.text}[0]" in free:
            with scope.recording(word.place):
                raise refusal(word.text, "its elements have a joint prior")
        if word.text == EXTRINSIC and EXTRINSIC not in scope.declarations:
            extrinsic = extrinsic_parameters(model, scope, word.place)
            places = dict.fromkeys(extrinsic, word.place) | named
    model = replace(model, context=replace(model.context, implied=frozenset(places.keys() - named)))
    for group in model.groups(places):
        needed = [name for name in group if name in named]
        place, reason = places[(needed or group)[0]], ""
        for names in (group, without_inclination(group, named), needed):
            if names == needed:
                model = names and scope.attempt(place, model.over, names) or model
                break
            try:
                model = model.over(names)
                break
            except ModelError as exc:
                reason = exc.diagnostics[0].message
        if (left := [name for name in group if name not in names]) and not scope.failed:
            hint = "to say that you mean this, name the other parameters in place of extrinsic"
            scope.warn(f"{reason}; so {listing(left)} will be sampled", hint, place)
    return replace(model, context=replace(model.context, implied=frozenset()))
