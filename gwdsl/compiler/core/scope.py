"""The symbol table: names are lowered on first use, and diagnostics accumulate."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from gwdsl.compiler.core.builtins import Extension, Library
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Diagnostic, ModelError, Place, Warn, error
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.population.model.density import Population
from gwdsl.physics.conversions import Rule
from gwdsl.physics.waveforms import WaveformError
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document

T = TypeVar("T")
U = TypeVar("U")

_MAX_STEPS = 200_000  # expressions lowered, so that nested defs cannot expand endlessly


class Reported(Exception):
    """A dependency has failed, and its error has already been reported."""


class Condition(NamedTuple):
    """A condition that must hold throughout the prior's support."""

    holds: Node
    message: str
    hint: str
    place: Place


class Enclosing(NamedTuple):
    """What a template knows of the model that it stands in."""

    files: tuple[str, ...] = ()  # the real paths of the models, the outermost first
    prior: Prior = Prior((), ())  # of the parameters that it is given
    shared: frozenset[str] = frozenset()  # its names that the outer model needs; "" for all


class Templates(NamedTuple):
    """The steps that check another model. The checker supplies them, since it imports the rest."""

    event: Callable[[tree.Binding, Scope], object]
    results: Callable[..., object]


class Memo(dict[Any, Any]):
    """Work that need not be repeated. It may be large, so workers get an empty one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()


@dataclass(frozen=True)
class Extras:
    """The inputs that a caller supplies beside the model's text."""

    data: Mapping[str, Any] = field(default_factory=dict)
    constants: Mapping[str, Any] = field(default_factory=dict)
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    spare: bool = False  # whether some may go unused, as when they were given for another model
    offline: bool = False  # whether to refrain from downloads, as while a model is being typed
    extensions: tuple[Extension, ...] = ()  # beside the built-in ones
    enclosing: Enclosing = Enclosing()
    output_folder: Path | None = None  # beside which `results` keeps its events
    checked_rows: Memo = field(default_factory=Memo)  # by `results`, for the next check


@dataclass(eq=False)
class Scope:
    """The working state of one check."""

    extras: Extras
    lower: Callable[[Scope, str, Place], object]  # a name's value
    library: Library
    templates: Templates | None = None
    document: Document = Document((), (), (), True)
    declarations: dict[str, tree.Syntax] = field(default_factory=dict)
    directives: dict[str, tree.Directive] = field(default_factory=dict)
    # Where each variable of a population is first declared; and whether standard names may be such.
    event_lines: dict[str, tuple[tree.Population, tree.Syntax]] = field(default_factory=dict)
    has_events: bool = False
    each_arguments: list[tree.Syntax] = field(default_factory=list)  # of the catalogues
    drawn: dict[str, Any] = field(default_factory=dict)  # from the prior, once it is known
    # The populations that have been lowered, each with the conditions to test on its draws.
    populations: dict[object, tuple[Population, list[Condition]]] = field(default_factory=dict)
    catalogs: list[Population | None] = field(default_factory=list)  # None if it has its own rate
    events: dict[str, Any] = field(default_factory=dict)  # each `Event` that has been checked
    inherited: list[Prior] = field(default_factory=list)  # from those, and from an enclosing model
    event_sets: list[Any] = field(default_factory=list)  # the `EventSet` of each `results`
    claimed: dict[str, str] = field(default_factory=dict)  # the inputs of each of their files
    lowering: Any = None  # the `Lowering` of the line of a population that is being compiled
    derivations: dict[str, Rule] = field(default_factory=dict)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    data_hashes: dict[str, str] = field(default_factory=dict)
    kept_data: dict[str, Any] = field(default_factory=dict)  # copies of the `data=` arrays
    restated: dict[str, str] = field(default_factory=dict)  # each override, as model source
    truths: list[tuple[Place, Callable[..., dict[str, float]]]] = field(default_factory=list)
    # The standard names that each statement uses implicitly, by its name ("" if it has none).
    implied: dict[str, set[str]] = field(default_factory=dict)
    recursive: set[str] = field(default_factory=set)  # definitions that must not be expanded
    used_extras: set[str] = field(default_factory=set)
    values: dict[str, object] = field(default_factory=dict)
    complete: bool = True  # if an import failed, an unknown name may be declared there
    _failed: set[str] = field(default_factory=set)
    _open: list[str] = field(default_factory=list)
    _steps: int = 0

    def look_up(self, name: str, place: Place) -> object:
        if name in self._failed:
            raise Reported
        if name not in self.values:
            with self.inside(name, place):
                try:
                    with self.recording(place):
                        self.values[name] = self.lower(self, name, place)
                except Reported:
                    declared = name in self.declarations or name in self.event_lines
                    if declared or name.startswith("#"):
                        self._failed.add(name)
                    raise
        return self.values[name]

    @contextmanager
    def inside(self, name: str, place: Place) -> Iterator[None]:
        if name in self._open:
            inner = (each.lstrip("#~") for each in self._open[self._open.index(name) :])
            cycle = [*dict.fromkeys(inner), name.lstrip("#~")]
            message = f"{cycle[0]} depends on itself: {' -> '.join(cycle)}"
            raise error(message, "break the cycle", place)
        self._open.append(name)
        try:
            yield
        finally:
            self._open.pop()

    @property
    def innermost(self) -> str:
        """The name that is being lowered."""
        return self._open[-1] if self._open else ""

    @contextmanager
    def recording(self, place: Place) -> Iterator[None]:
        """Report any error, at `place` unless it has its own, and raise `Reported`."""
        try:
            yield
        except ModelError as exc:
            for diagnostic in exc.diagnostics:
                self.report(replace(diagnostic, place=diagnostic.place or place))
            raise Reported from None
        except WaveformError as exc:
            hint = "keep the priors within the approximant's domain, or choose another"
            self.report(Diagnostic(str(exc), hint, place))
            raise Reported from None

    def attempt(self, place: Place, step: Callable[..., T], *arguments: Any) -> T | None:
        """Run one independent step of the check. If it fails, report its errors and return None."""
        try:
            with self.recording(place):
                return step(*arguments)
        except RecursionError:
            self.report(Diagnostic("this is nested too deeply", "split it with let", place))
        except Reported:
            pass
        return None

    def passes(self, place: Place, step: Callable[..., object], *arguments: Any) -> bool:
        """`attempt`, for a step that has no result."""
        return self.attempt(place, lambda: [step(*arguments)]) is not None

    def each(self, step: Callable[[T], U], items: Iterable[T], place: Place) -> list[U]:
        """Apply `step` to every item, continuing past an error so as to find the others."""
        results, failed = [], False
        for item in items:
            try:
                with self.recording(place):
                    results.append(step(item))
            except Reported:
                failed = True
        if failed:
            raise Reported
        return results

    def imply(self, name: str) -> None:
        self.implied.setdefault(self.innermost, set()).add(name)

    def count_step(self, place: Place) -> None:
        self._steps += 1
        if self._steps == _MAX_STEPS:
            raise error("the model expands to too many operations", "nest fewer defs", place)
        if self._steps > _MAX_STEPS:
            raise Reported

    def report(self, diagnostic: Diagnostic) -> None:
        if diagnostic not in self.diagnostics:
            self.diagnostics.append(diagnostic)

    def warn(self, message: str, hint: str, place: Place) -> None:
        self.report(Diagnostic(message, hint, place, "warning"))

    def warner(self, place: Place) -> Warn:
        return partial(self.warn, place=place)

    def demand(self, holds: Node, message: str, hint: str, place: Place) -> None:
        """Check a condition now if it is constant, and otherwise on draws from the prior."""
        if holds.inputs:
            self.conditions.append(Condition(holds, message, hint, place))
        elif not value_of(holds).all():
            raise error(message, hint, place)

    @property
    def failed(self) -> bool:
        return any(diagnostic.severity == "error" for diagnostic in self.diagnostics)
