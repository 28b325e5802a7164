"""Reading a result's exhibits. They hold only numbers, so text is kept as its UTF-8."""

from collections.abc import Mapping

import numpy as np

from gwdsl.results.result import Result

OMITTED = "omitted"  # the group that says, by kind of plot, why a run kept nothing for it
# By group, the arrays of a sampler's path that are no parameter's.
_SAMPLERS_OWN = {
    "nested": ("log_volume", "log_likelihood", "log_weight"),
    "walkers": ("step", "log_likelihood"),
}

Group = Mapping[str, np.ndarray]


def as_array(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(errors="replace"), np.uint8)


def text_in(group: Group, name: str) -> str:
    return np.asarray(group[name]).tobytes().decode(errors="replace") if name in group else ""


def groups(result: Result, first_word: str) -> list[Group]:
    """The exhibits "strain 1", "strain 2" and so on, say."""
    return [each for name, each in result.exhibits.items() if name.split(" ")[0] == first_word]


def path_key(group: str, name: str) -> str:
    """Where a parameter's path is kept. No name starts with #."""
    return f"#{name}" if name in _SAMPLERS_OWN.get(group, ()) else name


def paths(result: Result) -> dict[str, np.ndarray]:
    """The sampler's path in each parameter for which it was kept."""
    return {
        name: result.exhibits[group][key]
        for group in _SAMPLERS_OWN
        for name in result.parameter_names
        if (key := path_key(group, name)) in result.exhibits.get(group, {})
    }
