"""A choice that the compiler made, with its reason, and a list of them as text."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gwdsl.results.text.escaping import printable

_WIDTH = 100


class Choice(NamedTuple):
    topic: str
    names: Sequence[str]  # the parameters or variables that it is about, if any
    choice: str
    reason: str = ""


def as_text(choices: Iterable[Choice]) -> str:
    topics: dict[str, list[str]] = {}
    for topic, names, choice, reason in choices:
        lines = topics.setdefault(topic, [])
        lines += _wrapped(f"{', '.join(names)}: {choice}" if names else choice, "  ", "    ")
        lines += _wrapped(reason, " " * 6, " " * 6)
    return "\n\n".join("\n".join([printable(t), *lines]) for t, lines in topics.items())


def _wrapped(text: str, first: str, others: str) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, first, others, break_on_hyphens=False)
    return wrapper.wrap(printable(text))
