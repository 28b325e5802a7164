"""A set of bilby's priors: read from a file or a dictionary, and written as statements."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gwdsl.conversion.bilby_pipe.ini import Entry
from gwdsl.conversion.converted import Converted
from gwdsl.conversion.distributions import arguments, statement
from gwdsl.conversion.literals import Constructor, Unconvertible, literal
from gwdsl.errors import Place, Source
from gwdsl.syntax.layout import EXPRESSION_KEYWORDS


@dataclass(frozen=True)
class Prior:
    text: str  # as bilby writes it, unless it is `derived`
    place: Place | None = None
    derived: bool = False  # whether the text is an expression of gwdsl's

    @property
    def _value(self) -> Any:
        with suppress(Unconvertible):
            return None if self.derived else literal(self.text)
        return None

    @property
    def kind(self) -> str:
        return value.name if isinstance(value := self._value, Constructor) else ""

    @property
    def fixed(self) -> float | None:
        value = self.numbers("peak")[0] if self.kind == "DeltaFunction" else self._value
        return value if isinstance(value, float) else None

    @property
    def middle(self) -> float | None:
        if self.kind in ("Gaussian", "Normal"):
            return self.numbers("mu sigma")[0]
        low, high = self.numbers("minimum maximum")
        return self.fixed if low is None else (low + high) / 2

    @property
    def sampled(self) -> bool:
        return not self.derived and self.fixed is None and self.kind != "Constraint"

    def numbers(self, signature: str, **defaults: float) -> list[Any]:
        """The arguments in `signature`, or None for each if they are not all numbers."""
        with suppress(Unconvertible):
            found = [*arguments(self._value, signature, **defaults).values()] if self.kind else []
            if found and all(isinstance(each, float) for each in found):
                return found
        return [None] * len(signature.split())


Priors = dict[str, Prior]


def declared(priors: Priors) -> set[str]:
    """The names that have a prior or a value, and not merely a constraint."""
    return {name for name, prior in priors.items() if prior.kind != "Constraint"}


def read_file(source: Source, model: Converted) -> Priors:
    return gathered(_lines(source), model)


def _lines(source: Source) -> Iterator[Entry]:
    """Each line is `name = prior`, and may be continued on indented lines."""
    more = r"(?<=[(,])[^\S\n]*\n[^\S\n]+\S.*|\n[^\S\n]*\).*"
    for line in re.finditer(rf"(?m)^[^\S\n]*([^#\s].*(?:{more})*)", source.text):
        name, _, text = line[1].partition("=")
        yield Entry(name.strip(), text, Place(source, *line.span(1)))


def gathered(entries: Iterable[Entry], model: Converted) -> Priors:
    priors: Priors = {}
    for name, text, place in entries:
        if earlier := priors.get(name):
            message = f"the prior of {name} is given twice, and as in bilby the last one holds"
            model.warn(message, "remove this one", earlier.place)
        priors[name] = Prior(text, place)
    return priors


def add(priors: Priors, model: Converted) -> None:
    for name, prior in priors.items():
        with model.trying(f"the prior of {name}", prior.place):
            if not re.fullmatch(r"[^\W\d]\w*", name) or name in EXPRESSION_KEYWORDS:
                raise Unconvertible("that is not a name")
            if prior.derived:
                model.lines.append(f"let {name} = {prior.text}")
            else:
                model.lines.append(statement(name, literal(prior.text), model))


def add_file(source: Source, model: Converted) -> None:
    add(read_file(source, model), model)
