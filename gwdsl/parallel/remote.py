"""Workers in other processes, behind executors. What their tasks share goes to each once."""

import pickle
import secrets
from collections import Counter, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from gwdsl.errors import RunError, error
from gwdsl.parallel.pool import Pool, Work
from gwdsl.parallel.tasks import perform
from gwdsl.version import __version__

_TRIES = 2  # of a task whose worker is lost
_LOOK_AGAIN = 2.0  # s, for workers that have joined


class Remote(Pool):
    """A slot takes one task at a time. Here they are all one executor's, which is not ours."""

    latency = 5e-4

    def __init__(self, executor: Executor | None, size: int) -> None:
        self._executor, self._size = executor, size
        self._shared: Any = None
        self._key, self._parcel = "", None
        self._served: set[Hashable] = set()

    @property
    def size(self) -> int:
        return len(self._slots())

    def each(self, work: Work, shared: Any, items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        listed = list(items)
        for index, outcome in self._outcomes(work, shared, listed):
            yield listed[index], outcome

    def map(self, work: Work, shared: Any, items: Sequence[Any]) -> list[Any]:
        found = dict(self._outcomes(work, shared, items))
        ordered = [found[index] for index in range(len(items))]
        for outcome in ordered:
            if isinstance(outcome, Exception):
                raise outcome
        return ordered

    def _outcomes(self, work: Work, shared: Any, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        if not self._key or shared is not self._shared:
            self._parcel = self._posted(self._pickled(shared))
            self._shared, self._key, self._served = shared, secrets.token_hex(16), set()
        waiting, losses = deque(range(len(items))), Counter[int]()
        running: dict[Future, tuple[Hashable, int]] = {}
        while waiting or running:
            busy = {slot for slot, _ in running.values()}
            # A slot that has just missed the parcel goes first, with the task that it gave back.
            for slot in sorted(self._slots(), key=self._served.__contains__):
                if waiting and slot not in busy:
                    index = waiting.popleft()
                    running[self._sent(slot, self._pickled((work, items[index])))] = slot, index
            for future in wait(running, _LOOK_AGAIN, FIRST_COMPLETED).done:
                slot, index = running.pop(future)
                error = RunError("it was cancelled") if future.cancelled() else future.exception()
                if not error and (answer := future.result()) is not None:
                    yield index, pickle.loads(answer)
                    continue
                self._served.discard(slot)
                if error:
                    losses[index] += 1
                    reason = self._lost(slot, error)
                    if losses[index] == _TRIES:
                        yield index, RunError(reason)
                        continue
                waiting.appendleft(index)

    def _sent(self, slot: Hashable, task: bytes) -> Future:
        parcel = None if slot in self._served else self._parcel
        self._served.add(slot)
        try:
            return self._executor_of(slot).submit(perform, __version__, self._key, parcel, task)
        except Exception as exc:
            refused: Future = Future()
            refused.set_exception(exc)
            return refused

    def _pickled(self, value: Any) -> bytes:
        try:
            return self._dumps(value)
        except (pickle.PicklingError, AttributeError, TypeError) as exc:
            hint = "define any functions= at the top level of a module, or use one worker"
            raise error(f"the model cannot be sent to workers: {exc}", hint) from None

    # What the kinds of pool do differently.

    def _slots(self) -> Sequence[Hashable]:
        return range(self._size)

    def _executor_of(self, slot: Any) -> Executor:
        assert self._executor
        return self._executor

    def _dumps(self, value: Any) -> bytes:
        return pickle.dumps(value)

    def _posted(self, parcel: bytes) -> Any:
        """What a task carries, for its worker to get `parcel`."""
        return parcel

    def _lost(self, slot: Any, error: BaseException) -> str:
        """Make up for a slot that failed, and say what happened."""
        return f"a worker failed: {type(error).__name__}: {error}"
