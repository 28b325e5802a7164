"""Match a call's arguments to a function's."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeVar

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr
from gwdsl.errors import Diagnostic, ModelError, Place, listing, nearest
from gwdsl.syntax import tree

T = TypeVar("T")


@dataclass(frozen=True)
class CallSite:
    scope: Scope
    syntax: tree.Call
    positional: Sequence[Expr]
    keywords: Sequence[tuple[tree.Word, Expr]]

    @property
    def name(self) -> str:
        return self.syntax.function.text

    @property
    def place(self) -> Place:
        return self.syntax.place

    def bind(
        self,
        ordered: Sequence[str],
        required: Collection[str],
        by_name: Collection[str] = (),
        any_name: bool = False,
    ) -> dict[str, Expr]:
        """Arguments by name. Those in `ordered` may be given by position."""
        names = [*ordered, *by_name]
        form = f"the form is {self.name}({', '.join([*ordered, *(f'{n} = ...' for n in by_name)])})"
        bound, errors = dict(zip(ordered, self.positional, strict=False)), []
        if extra := self.positional[len(ordered) :]:
            message = f"too many arguments without names: {self.name} takes {len(ordered)}"
            errors.append(Diagnostic(message, form, extra[0].place))
        for word, given in self.keywords:
            if word.text in bound:
                errors.append(Diagnostic(f"{word.text} is given twice", "keep one", word.place))
            elif word.text not in names and not any_name:
                message = f"{self.name} has no argument named {word.text}"
                errors.append(Diagnostic(message, nearest(word.text, names, form), word.place))
            bound[word.text] = given
        missing = [name for name in names if name in required and name not in bound]
        if missing and not errors:
            errors.append(Diagnostic(f"{self.name} needs {listing(missing)}", form, self.place))
        if errors:
            raise ModelError(errors)
        return bound

    def apply(self, function: Callable[..., T], *leading: object) -> T:
        """Call a Python function whose signature, after `leading`, is the language's own."""
        parameters = list(inspect.signature(function).parameters.values())[len(leading) :]
        ordered = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
        bound = self.bind(
            [each.name for each in ordered],
            [each.name for each in parameters if each.default is each.empty],
            [each.name for each in parameters if each.kind == each.KEYWORD_ONLY],
            any(each.kind == each.VAR_KEYWORD for each in parameters),
        )
        positional = [bound.pop(each.name, each.default) for each in ordered]
        return function(*leading, *positional, **bound)
