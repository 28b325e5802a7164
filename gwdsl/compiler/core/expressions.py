"""Lower an expression to its value: a graph with a dimension, a table, a signal and so on."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from gwdsl.compiler.core import arithmetic
from gwdsl.compiler.core.arrays import matrix_product
from gwdsl.compiler.core.builtins import Binder, Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.indexing import as_slice, indexed
from gwdsl.compiler.core.mathematics import call_python
from gwdsl.compiler.core.scope import Reported, Scope
from gwdsl.compiler.core.values import Expr, Members, Pending, Quantity, Table
from gwdsl.compiler.strain import members
from gwdsl.errors import ModelError, Place, error, nearest
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.syntax import tree

Names = dict[str, Expr]  # the arguments of the def or dist that an expression stands in


def evaluate(syntax: tree.Syntax, scope: Scope, names: Names) -> Expr:
    with scope.recording(syntax.place):
        scope.count_step(syntax.place)
        if is_distribution(syntax, scope, names):
            return Expr(Pending(syntax, names), syntax)
        return Expr(_value(syntax, scope, names), syntax)


def evaluate_each(
    parts: Iterable[tree.Syntax], scope: Scope, names: Names, place: Place
) -> list[Expr]:
    return scope.each(lambda part: evaluate(part, scope, names), parts, place)


def is_distribution(syntax: tree.Syntax, scope: Scope, names: Names) -> bool:
    match syntax:
        case tree.Call(function=tree.Name(text=name)):
            if isinstance(declared := scope.declarations.get(name), tree.Definition):
                return declared.keyword == "dist"
            return name in scope.library.distributions and name not in scope.extras.functions
        case tree.Name(text=name) if name in names:
            return isinstance(names[name].value, Pending)
        case tree.Name(text=name) if isinstance(let := scope.declarations.get(name), tree.Binding):
            with scope.inside(f"#{name}", syntax.place):
                return let.keyword in ("let", "data") and is_distribution(let.value, scope, {})
        case tree.Binary(operator="*" | "/"):
            # A product may be long, so descend its left operands without recursion.
            while isinstance(syntax, tree.Binary) and syntax.operator in "*/":
                syntax = syntax.left
            return is_distribution(syntax, scope, names)
        case tree.Interval(operand=inner) | tree.Conditional(then=inner):
            return is_distribution(inner, scope, names)
    return False


def _value(syntax: tree.Syntax, scope: Scope, names: Names) -> object:
    def all_of(*parts: tree.Syntax) -> list[Expr]:
        return evaluate_each(parts, scope, names, syntax.place)

    match syntax:
        case tree.Number():
            return arithmetic.literal(syntax)
        case tree.String(text=text):
            return text
        case tree.Name(text=name):
            return names[name].value if name in names else scope.look_up(name, syntax.place)
        case tree.Items(items=items):
            return tuple(all_of(*items))
        case tree.Unary(operator=symbol, operand=operand):
            return arithmetic.unary(symbol, *all_of(operand))
        case tree.Binary():
            chain = [syntax]
            while isinstance(chain[0].left, tree.Binary):
                chain.insert(0, chain[0].left)
            left, *rights = all_of(chain[0].left, *(link.right for link in chain))
            for link, right in zip(chain, rights, strict=True):
                if Pending in (type(left.value), type(right.value)):
                    hint = (
                        "write D * weight to reweight one, and Mixture(w1: D1, w2: D2) to mix them"
                    )
                    raise error("a distribution is not a number", hint, link.place)
                if link.operator == "@":
                    left = Expr(matrix_product(left, right, link.place), link)
                else:
                    left = Expr(arithmetic.binary(left, link.operator, right, link.place), link)
            return left.value
        case tree.Comparison(operands=operands, operators=symbols):
            return arithmetic.compare(all_of(*operands), symbols, syntax.place)
        case tree.Interval(operand=operand, low=low, high=high):
            return arithmetic.compare(all_of(low, operand, high), ("<=", "<="), syntax.place)
        case tree.Conditional():
            branches = syntax.then, syntax.otherwise
            test = scope.attempt(syntax.place, lambda: all_of(syntax.condition)[0].condition())
            if test is not None and not (test.inputs or test.axes):
                # Of two signals or tables, the one not chosen need not make sense in this model.
                (chosen,) = all_of(branches[not value_of(test)])
                if not isinstance(chosen.value, Quantity):
                    return chosen.value
            then, otherwise = all_of(*branches)
            if test is None:
                raise Reported
            return arithmetic.choose(test, then, otherwise, syntax.place)
        case tree.Member(owner=owner, member=member):
            (given,) = all_of(owner)
            if isinstance(given.value, Signal):
                with scope.recording(member.place):
                    return members.member(given.value, member.text, scope, member.place)
            if isinstance(given.value, Members):
                return given.value.look_up(member.text, member.place)
            table = given.of(Table)
            with scope.recording(member.place):
                return table.column(member.text)
        case tree.Element(owner=owner, indices=indices):
            array, *positions = all_of(owner, *indices)
            return indexed(scope, array, positions, syntax.place)
        case tree.Slice(start=start, stop=stop, step=step):
            return as_slice([all_of(part)[0] if part else None for part in (start, stop, step)])
    assert isinstance(syntax, tree.Call)
    return _call(syntax, scope, names)


def arguments(syntax: tree.Call, scope: Scope, names: Names) -> CallSite:
    def one(argument: tree.Syntax) -> Expr:
        if isinstance(argument, tree.Weighted):
            raise error("only Mixture takes 'weight: value'", "write name = value", argument.place)
        value = argument.value if isinstance(argument, tree.Keyword) else argument
        return evaluate(value, scope, names)

    values = scope.each(one, syntax.arguments, syntax.place)
    pairs = zip(syntax.arguments, values, strict=True)
    keywords = [(each.name, given) for each, given in pairs if isinstance(each, tree.Keyword)]
    positional = len(values) - len(keywords)
    for each in syntax.arguments[positional:]:
        if not isinstance(each, tree.Keyword):
            message = "an argument without a name follows one with a name"
            raise error(message, "name it too", each.place)
    return CallSite(scope, syntax, values[:positional], keywords)


@contextmanager
def expanding(definition: tree.Definition, call: CallSite) -> Iterator[Names]:
    """The names inside a def or dist. An error in its body also names the call site."""
    scope, words = call.scope, [word.text for word in definition.arguments]
    bound, before = call.bind(words, words), len(scope.diagnostics)
    if call.name in scope.recursive:
        raise Reported
    with scope.inside(call.name, call.place):
        try:
            with scope.recording(call.place):
                yield bound
        except Reported:
            body = definition.place
            for index, found in enumerate(scope.diagnostics[before:], before):
                here = found.place and found.place.source is body.source
                if found.place and here and body.start <= found.place.start < body.end:
                    message = f"{found.message} (in the call at {call.place})"
                    scope.diagnostics[index] = replace(found, message=message)
            raise


def _call(syntax: tree.Call, scope: Scope, names: Names) -> object:
    name = syntax.function.text
    declared = scope.declarations.get(name)
    if isinstance(declared, tree.Definition):
        with expanding(declared, arguments(syntax, scope, names)) as inner:
            return evaluate(declared.body, scope, inner).value
    if name in scope.extras.functions:
        return call_python(arguments(syntax, scope, names), scope.extras.functions[name])
    if name in scope.library.functions:
        return call_builtin(scope.library.functions[name], syntax, scope, names)
    scope.attempt(syntax.place, arguments, syntax, scope, names)
    if isinstance(declared, tree.Unreadable) or not scope.complete:
        raise Reported
    raise unknown_function(syntax.function, scope)


def call_builtin(function: Function, syntax: tree.Call, scope: Scope, names: Names) -> object:
    if isinstance(function, Binder):
        return function.lower(scope, syntax, names)
    call = arguments(syntax, scope, names)
    return call.apply(function.lower, call)


def unknown_function(name: tree.Name, scope: Scope) -> ModelError:
    if name.text in scope.declarations:
        hint = f"write {name.text} * (...) to multiply"
        return error(f"{name.text} is not a function", hint, name.place)
    own = [key for key, each in scope.declarations.items() if isinstance(each, tree.Definition)]
    choices = [*own, *scope.library.builtins, *scope.extras.functions]
    hint = _ELSEWHERE.get(name.text) or nearest(name.text, choices, "declare it with def or dist")
    return error(f"there is no function or distribution named {name.text}", hint, name.place)


# Hints for the names that other tools use.
_ELSEWHERE = {
    "Gaussian": "write Normal(mean, sd)",
    "TruncatedGaussian": "write Normal(mean, sd) in [low, high]",
    "TruncatedNormal": "write Normal(mean, sd) in [low, high]",
    "HalfNormal": "write Normal(0, sd) in [0, inf]",
    "HalfCauchy": "write Cauchy(0, scale) in [0, inf]",
    "DeltaFunction": "for a fixed value, write let name = value",
    "Constraint": "write require low < quantity < high",
    "Catalogue": "write Catalog",
    "ln": "write log, which is natural",
    "pow": "write x^y",
    "integrate": "write integral(x, low, high, expr)",
    "quad": "write integral(x, low, high, expr)",
    "ppf": "write quantile(D, p)",
    "len": "write size(x)",
    "std": "write sd(x), which divides by n − 1",
    "dot": "write a @ b",
}
