"""The types of compile-time values, with type checking and dimensional analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from gwdsl.compiler.core.shapes import aligned, array_axes, is_table
from gwdsl.errors import ModelError, Place, error
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import stack
from gwdsl.graph.nodes import Axis, Node, axes_of, constant, spread, take
from gwdsl.likelihoods.population.recycling.samples import Factor, Injections, Posteriors
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
)
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.network import Network, Strain
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.sources import FREQUENCY
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.sites import Site
from gwdsl.syntax import tree
from gwdsl.syntax.units import NUMBER, Dimension

T = TypeVar("T")
NUMERIC = ("real", "complex")


@dataclass(frozen=True, eq=False)
class Quantity:
    node: Node
    dimension: Dimension | None = NUMBER  # None fits any: 0, inf, and what comes from data
    plain: bool = False  # a number from outside, in the field's unit for whatever it is taken as
    # The dimension of a factor on such a number, if it has its own unit (a Hubble rate, a speed).
    presumed: Dimension | None = None

    def taken_as(self, dimension: Dimension | None) -> Quantity:
        if self.dimension is not None or dimension is None:
            return self
        scaled = self.plain and dimension.scale != 1
        return Quantity(self.node * dimension.scale if scaled else self.node, dimension)


@dataclass(frozen=True, eq=False)
class Table:
    axis: Axis
    origin: str  # the file, for messages
    has: Callable[[str], bool]
    read: Callable[[str], np.ndarray]
    locate: Callable[[int], str]  # a row, for messages
    text: Callable[[str], list[str]]  # a column's cells, as written
    used: dict[str, Quantity] = field(default_factory=dict)  # the columns that the model names

    def column(self, name: str) -> Quantity:
        if name not in self.used:
            self.used[name] = Quantity(constant(self.read(name), self.axis), None, plain=True)
        return self.used[name]


@dataclass(frozen=True, eq=False)
class Pending:
    """A distribution. It is lowered only once its variable is known."""

    syntax: tree.Syntax
    names: dict[str, Expr]


@dataclass(frozen=True, eq=False)
class PendingPopulation:
    """A population. It is lowered only once its cosmology is known."""

    statement: tree.Population | tree.Binding


@dataclass(frozen=True, eq=False)
class Members:
    """An event, whose names follow a dot."""

    look_up: Callable[[str, Place], object]


@dataclass(frozen=True, eq=False)
class Injection:
    """A signal whose parameters have been given values."""

    signal: Signal
    values: dict[str, float]


@dataclass(frozen=True, eq=False)
class PublicStrain:
    """An event's strain in one detector. Its file is chosen only once a segment is known."""

    covering: Callable[[float, float, float], Strain]  # two GPS times, and the highest frequency


@dataclass(frozen=True, eq=False)
class Detector:
    sites: list[Site]  # three, if it is a triangle


@dataclass(frozen=True, eq=False)
class Runs:
    """Several observing runs, each with its selection."""

    parts: tuple[Expr, ...]


SELECTIONS = Injections, Threshold, Volumes, DetectionProbability, Runs

_KINDS: dict[type, str] = {
    Quantity: "a number",
    str: "a string",
    tuple: "a list",
    slice: "a slice",
    Table: "a table",
    Strain: "one detector's strain",
    PublicStrain: "one detector's strain",
    Network: "a segment of strain",
    Detector: "a detector",
    Members: "an event",
    Signal: "a signal",
    Injection: "an injection",
    Envelope: "a calibration envelope",
    Pending: "a distribution",
    PendingPopulation: "a population",
    Posteriors: "posterior samples",
    Injections: "found injections",
    Factor: "a sampling prior",
    Volumes: "a table of volumes",
    Threshold: "a signal-to-noise threshold",
    DetectionProbability: "a selection",
    Runs: "several observing runs",
    Cosmology: "a cosmology",
}
_MAKERS: dict[type, str] = {
    str: "put it in quotes",
    tuple: "write it in [ ]",
    Table: 'declare data name = table("file.csv")',
    Strain: 'declare data H1 = strain("file.hdf5")',
    Network: "declare data network = segment([H1, L1], ...), or simulate(...)",
    Signal: 'write cbc("approximant") or polarizations(plus = ..., cross = ...)',
    Pending: "write one such as Uniform(0, 1); for a fixed value, use let",
    PendingPopulation: "declare population name { x ~ ... }",
    Posteriors: 'declare data events = posteriors("events/*.csv", prior = ...)',
    Cosmology: "write Planck15, Planck15_LAL, Planck18 or FlatLambdaCDM(H0, Om0)",
}


@dataclass(frozen=True, eq=False)
class Expr:
    """A value, with the expression that gave it. A list is a tuple of these."""

    value: object
    syntax: tree.Syntax

    @property
    def place(self) -> Place:
        return self.syntax.place

    def error(self, message: str, hint: str) -> ModelError:
        return error(message, hint, self.place)

    def of(self, kind: type[T]) -> T:
        if not isinstance(self.value, kind):
            found = _KINDS.get(type(self.value), "another kind of value")
            hint = _MAKERS.get(kind, "give a number, a column or an expression in them")
            if isinstance(self.value, Table):
                hint = f"name one of its columns, as in {self.place.text}.x"
            if isinstance(self.value, Members):
                hint = f"name one of its parameters, as in {self.place.text}.ra"
            raise self.error(f"expected {_KINDS[kind]}, found {found}", hint)
        return self.value

    def quantity(self, *kinds: str) -> Quantity:
        """A number or an array, of one of `kinds`: by default real or complex."""
        if isinstance(self.value, tuple):
            elements = unify(self.listed(), kinds=kinds)
            return combined(_stacked([element.node for element in elements], self), elements)
        quantity = self.of(Quantity)
        if quantity.node.kind in (kinds or NUMERIC):
            return quantity
        if kinds == ("bool",):
            raise self.error("expected a condition, found a number", "compare it, as in x > 0")
        if quantity.node.kind == "bool":
            raise self.error("expected a number, found a condition", "write if ... then 1 else 0")
        raise self.error("expected a real number, found a complex one", "take real(), or abs()")

    def scalar(self, *kinds: str) -> Expr:
        if self.quantity(*kinds).node.axes:
            raise self.error("expected one number, found several", "pick one with [0], or sum()")
        return self

    def real(self, dimension: Dimension = NUMBER) -> Node:
        return unify([self], dimension)[0].node

    def condition(self) -> Node:
        return self.quantity("bool").node

    def fixed(self, node: Node) -> np.ndarray:
        """The constant value of `node`, which was lowered from this expression."""
        if node.inputs:
            name = min(node.inputs).lstrip("#@")
            raise self.error(f"this must be a constant, and it depends on {name}", "give a number")
        array = value_of(node)
        if np.isnan(array).any():
            raise self.error("this is not a number (NaN)", "look for 0/0 or the root of a negative")
        return array

    def number(self, dimension: Dimension = NUMBER) -> float:
        value = float(self.fixed(self.scalar().real(dimension)))
        if np.isinf(value):
            raise self.error("this must be finite", "give a number")
        return value

    def whole(self, minimum: int) -> int:
        number = self.number()
        if not (number.is_integer() and number >= minimum):
            message = f"expected a whole number from {minimum} up, found {number:g}"
            raise self.error(message, "change it")
        return int(number)

    def flag(self) -> bool:
        return bool(self.fixed(self.scalar("bool").condition()))

    def elements(self) -> list[Expr]:
        """The elements of a list or a vector, or the rows of a matrix."""
        if not isinstance(self.value, Quantity) or not self.value.node.axes:
            return list(self.of(tuple))
        array, axis = self.value, self.value.node.axes[0]
        parts = (take(array.node, axis, index) for index in range(axis.size))
        return [Expr(replace(array, node=part), self.syntax) for part in parts]

    def listed(self) -> list[Expr]:
        """The items of a non-empty list. Any other value counts as a list of one."""
        if self.value == ():
            raise self.error("this list is empty", "give it at least one element")
        return list(self.value) if isinstance(self.value, tuple) else [self]

    def without_frequency(self) -> Expr:
        for item in self.value if isinstance(self.value, tuple) else ():
            item.without_frequency()
        if isinstance(self.value, Quantity) and FREQUENCY.detail in self.value.node.inputs:
            raise self.error(
                "this depends on frequency, which has a meaning only in a signal",
                "use it in polarizations(...), or in a factor on a signal",
            )
        return self


def _stacked(items: Sequence[Node], listed: Expr) -> Node:
    """Items of one shape, along a new first axis. Beside columns, a number fills a column."""
    items = aligned(items, listed.place)
    inner = axes_of(*items)
    for item, given in zip(items, listed.listed(), strict=True):
        if item.axes != inner and not is_table(inner[-1]):
            raise given.error("the items of this list differ in shape", "give them one length")
    first = array_axes([len(items), *(axis.size for axis in inner)])[0]
    if inner and not any(item.inputs for item in items):
        return constant([value_of(spread(item, inner)) for item in items], first, *inner)
    return stack(items, first)


def refuse_event_variables(inputs: Iterable[str], place: Place) -> None:
    if names := sorted(name[1:] for name in inputs if name.startswith("@") and name[1] != ":"):
        hint = "use it in a population or a selection; or declare it with param or hyper"
        raise error(f"this depends on {names[0]}, which differs between events", hint, place)


def unify(
    givens: Sequence[Expr],
    dimension: Dimension | None = None,
    kinds: Sequence[str] = ("real",),
    why: str = "",
) -> list[Quantity]:
    """Unify the dimensions: to `dimension` if given, otherwise to the first that has a unit."""
    quantities = [given.quantity(*kinds) for given in givens]
    stated = [quantity.dimension for quantity in quantities if quantity.dimension]
    dimension = dimension or min(stated, key=NUMBER.__eq__, default=None)
    presumed = next((each.presumed for each in quantities if each.presumed), None)
    if presumed and (presumed.scale != 1 or any(each.plain for each in quantities)):
        dimension = dimension or presumed
    pairs = list(zip(givens, quantities, strict=True))
    wrong = [given for given, quantity in pairs if quantity.dimension not in (None, dimension)]
    if wrong and dimension:
        found = wrong[0].quantity(*kinds).dimension or NUMBER
        message = f"expected {dimension}, found {found}{why}"
        hint = _unit_hint(wrong, dimension, found)
        if why and found != NUMBER:
            hint = f"give {dimension}" + ", with any angle in rad or deg" * (dimension == NUMBER)
        raise wrong[0].error(message, hint)
    for given, quantity in pairs:
        if dimension and _unit_is_a_guess(quantity, dimension):
            raise given.error(
                f"the data in {given.place.text} could be in any unit",
                "multiply the column by its own, as in t.v * 1 km s^-1 or t.vt * 1 Gpc^3 yr",
            )
    return [quantity.taken_as(dimension) for quantity in quantities]


def _unit_is_a_guess(quantity: Quantity, dimension: Dimension) -> bool:
    """Whether this dimension would require the data to be in an unconventional unit."""
    if quantity.presumed:
        own = dimension / quantity.presumed  # it has been multiplied as if in internal units
        return own.unconventional or own.scale != 1
    return quantity.plain and dimension.unconventional


def combined(node: Node, parts: Sequence[Quantity]) -> Quantity:
    """A sum or a list of `parts`, or a choice among them. They must come from `unify`."""
    plain = any(each.plain for each in parts) and all(
        each.plain or _same_in_any_unit(each.node) for each in parts
    )
    presumed = next((each.presumed for each in parts if each.presumed), None)
    return Quantity(node, parts[0].dimension, plain, presumed)


def _same_in_any_unit(node: Node) -> bool:
    return not node.inputs and bool(np.isin(abs(value_of(node)), (0, np.inf)).all())


def _unit_hint(wrong: Sequence[Expr], wanted: Dimension, found: Dimension) -> str:
    """A hint about units: the corrected line, if its numbers only lack their units."""
    first = wrong[0].place
    numbers = [number for given in wrong for number in _bare_numbers(given.syntax)]
    if found == NUMBER and numbers and all(n and n.line == first.line for n in numbers):
        line, offset = first.whole_line, first.start - first.column + 1
        for end in sorted({number.end - offset for number in numbers if number}, reverse=True):
            line = f"{line[:end]} {wanted.unit}{line[end:]}"
        return line.strip()
    text = f"({first.text})" if isinstance(wrong[0].syntax, tree.Binary) else first.text
    if found == NUMBER:
        return f"give it a unit, as in {text} * 1 {wanted.unit}"
    if wanted == NUMBER:
        return f"divide out the unit, as in {text} / 1 {found.unit}"
    return f"give a quantity in {wanted.unit}"


def _bare_numbers(syntax: tree.Syntax) -> Iterable[Place | None]:
    if isinstance(syntax, tree.Items):
        return [number for item in syntax.items for number in _bare_numbers(item)]
    if isinstance(syntax, tree.Unary):
        return _bare_numbers(syntax.operand)
    bare = isinstance(syntax, tree.Number) and not syntax.units and syntax.place.text[-1] != ")"
    return [syntax.place if bare else None]
