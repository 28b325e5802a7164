"""Workers in other processes, behind executors. Shared data are sent to each worker once."""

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
_POLL = 2.0  # s, between checks for workers that have joined


class RemotePool(Pool):
    """A slot runs one task at a time. Here all slots belong to the caller's executor."""

    latency, local = 5e-4, False

    def __init__(self, executor: Executor | None, size: int) -> None:
        self._executor, self._size = executor, size
        self._shared: Any = None
        self._key, self._payload = "", None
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
            self._payload = self._published(self._pickled(shared))
            self._shared, self._key, self._served = shared, secrets.token_hex(16), set()
        waiting, losses = deque(range(len(items))), Counter[int]()
        running: dict[Future, tuple[Hashable, int]] = {}
        while waiting or running:
            busy = {slot for slot, _ in running.values()}
            # A slot that lacked the payload goes first, and retries the task that it returned.
            for slot in sorted(self._slots(), key=self._served.__contains__):
                if waiting and slot not in busy:
                    index = waiting.popleft()
                    running[self._submit(slot, self._pickled((work, items[index])))] = slot, index
            for future in wait(running, _POLL, FIRST_COMPLETED).done:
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

    def _submit(self, slot: Hashable, task: bytes) -> Future:
        payload = None if slot in self._served else self._payload
        self._served.add(slot)
        try:
            return self._executor_of(slot).submit(perform, __version__, self._key, payload, task)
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

    # Subclasses override the following.

    def _slots(self) -> Sequence[Hashable]:
        return range(self._size)

    def _executor_of(self, slot: Any) -> Executor:
        assert self._executor
        return self._executor

    def _dumps(self, value: Any) -> bytes:
        return pickle.dumps(value)

    def _published(self, payload: bytes) -> Any:
        """The task argument through which a worker receives `payload`."""
        return payload

    def _lost(self, slot: Any, error: BaseException) -> str:
        """Recover from the failure of a slot, and describe it."""
        return f"a worker failed: {type(error).__name__}: {error}"
