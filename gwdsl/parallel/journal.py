"""A journal of a run's completed steps, as plain data, from which the run can resume.

A run is deterministic given its seed. So a resumed run takes the same path as the first, and each
step that had finished returns its recorded value at once. Steps nest: the likelihood calls of an
unfinished walk are kept until the walk itself can be, and the walks until their sampler ends.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
# A step is {"label": str, "steps": [...]} while it runs; then {"label", "value", "states"}.
Step = dict[str, Any]


class Stateful(Protocol):
    """An object with restorable state, such as a NumPy bit generator."""

    state: Any  # a snapshot, which must not change after it is read


class Fields:
    """A `Stateful` whose attributes are replaced, and never changed in place."""

    @property
    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in vars(self)})


class Journal:
    """The base journal, which records nothing."""

    def once(self, label: str, work: Callable[[], T], *changed: Stateful | None) -> T:
        """The value of `work`, which must be numbers, text, arrays and their containers.

        `changed` lists the objects whose state it alters. In a series of steps with one label, only
        the last restores them, so nothing between those steps may depend on them.
        """
        return work()


class Recording(Journal):
    """Replays `steps`, then appends to them. They are consistent at every instant."""

    def __init__(self, steps: list[Step], after_step: Callable[[], None]) -> None:
        self._steps, self._next, self._after_step = steps, 0, after_step

    def once(self, label: str, work: Callable[[], T], *changed: Stateful | None) -> T:
        steps, index, things = self._steps, self._next, [each for each in changed if each]
        if index == len(steps) or steps[index]["label"] != label:
            # Another processor may round differently, and so take another, equally valid, path.
            steps[index:] = [{"label": label, "steps": []}]
        step, self._next = steps[index], index + 1
        if "value" in step:
            for thing, state in zip(things, step["states"], strict=False):
                thing.state = state
            return deepcopy(step["value"])

        self._steps, self._next = step["steps"], 0
        try:
            value = work()
        finally:
            self._steps, self._next = steps, index + 1
        states = [thing.state for thing in things]
        steps[index] = {"label": label, "value": deepcopy(value), "states": states}
        if index and steps[index - 1]["label"] == label:
            steps[index - 1]["states"] = []
        self._after_step()
        return value


NO_JOURNAL = Journal()
