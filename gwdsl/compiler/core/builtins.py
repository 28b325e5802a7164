"""One record for each built-in function, distribution and likelihood (see docs/extending.md)."""

import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from gwdsl.errors import listing
from gwdsl.likelihoods.term import Term
from gwdsl.samplers.sampler import Sampler


@dataclass(frozen=True)
class Builtin:
    """The compiler, the editor and the LaTeX output all read this record."""

    leading: ClassVar[int] = 1  # arguments of `lower`, before those that the model writes
    name: str
    lower: Callable[..., Any]
    meaning: str  # one line of plain text, shown on hover
    latex: str = ""  # its definition, as it follows the name: (x \\mid a) \\propto ...

    def signature(self) -> tuple[str, tuple[str, ...]]:
        """The form of a call, and the arguments that are given by name."""
        shown, named = [], []
        for each in list(inspect.signature(self.lower).parameters.values())[self.leading :]:
            by_name = each.kind == each.KEYWORD_ONLY or each.default is not each.empty
            variadic = each.kind == each.VAR_KEYWORD
            shown.append("name = ..." if variadic else each.name + " = ..." * by_name)
            named += [each.name] * by_name
        return f"{self.name}({', '.join(shown)})", tuple(named)


@dataclass(frozen=True)
class Function(Builtin):
    """`lower(call, ...)` gives a value, usually a `Quantity`."""

    notation: str = ""  # in LaTeX: an operator, or a pattern in which #1 is the argument


@dataclass(frozen=True)
class Binder(Function):
    """A function whose arguments use names of its own. `lower(scope, call, names)` gets syntax."""

    arguments: str = ""

    def signature(self) -> tuple[str, tuple[str, ...]]:
        return f"{self.name}({self.arguments})", tuple(re.findall(r"(\w+) =", self.arguments))


@dataclass(frozen=True)
class Family(Builtin):
    """`lower(use, ...)` gives a `Distribution`, and the dimension of each of its variables."""

    multivariate: bool = False
    arrays: bool = False  # whether one variable that is an array is distributed as a whole


@dataclass(frozen=True)
class Combination(Builtin):
    """A distribution of distributions, such as a mixture. `lower` gets the call's syntax."""

    arguments: str = ""

    def signature(self) -> tuple[str, tuple[str, ...]]:
        return f"{self.name}({self.arguments})", ()


@dataclass(frozen=True)
class TermBuilder(Builtin):
    """A likelihood that follows the ~ of `observe`. `lower(call, observed, ...)` gives its term."""

    leading = 2
    _: KW_ONLY
    term: type[Term]
    data: str  # what it observes, in words
    example: str  # of its observe statement
    data_types: tuple[type, ...] = ()  # values for which it is the only likelihood


Extension = Builtin | type[Sampler]


class Library:
    """All that a model can name without declaring it."""

    def __init__(self, entries: Iterable[Extension]) -> None:
        records = [(each.name, each) for each in entries]
        self.samplers = {name: each for name, each in records if isinstance(each, type)}
        self.functions = {name: each for name, each in records if isinstance(each, Function)}
        self.likelihoods = {name: each for name, each in records if isinstance(each, TermBuilder)}
        kinds = Family, Combination, TermBuilder
        self.distributions = {name: each for name, each in records if isinstance(each, kinds)}
        self.terms = tuple(dict.fromkeys(each.term for each in self.likelihoods.values()))
        self.builtins: dict[str, Builtin] = {**self.distributions, **self.functions}

    @property
    def marginalizable(self) -> str:
        return listing(words for kind in self.terms for words in kind.marginalizes)
