"""Reading a result's exhibits. They hold only numbers, so text is kept as its UTF-8."""

from collections.abc import Mapping

import numpy as np

from gwdsl.results.result import Result

OMITTED = "omitted"  # the group that says, by kind of plot, why a run kept nothing for it

Group = Mapping[str, np.ndarray]


def as_array(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(errors="replace"), np.uint8)


def text_in(group: Group, name: str) -> str:
    return np.asarray(group[name]).tobytes().decode(errors="replace") if name in group else ""


def groups(result: Result, first_word: str) -> list[Group]:
    """The exhibits "strain 1", "strain 2" and so on, say."""
    return [each for name, each in result.exhibits.items() if name.split(" ")[0] == first_word]
