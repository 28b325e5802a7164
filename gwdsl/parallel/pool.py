"""Worker pools. Workers draw no random numbers, so results do not depend on their number."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Work = Callable[[Any, Any], Any]  # f(shared data, item)


class Pool:
    """The serial pool, which works in this process."""

    latency = math.inf  # s, added to a batch by each task
    local = True  # whether its workers share this process's working directory
    _size = 1

    @property
    def size(self) -> int:
        return self._size

    def each(self, work: Work, shared: Any, items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Each item with `work(shared, item)`, or with the exception it raised, as they finish."""
        for item in items:
            try:
                outcome = work(shared, item)
            except Exception as exc:
                outcome = exc
            yield item, outcome

    def map(self, work: Work, shared: Any, items: Sequence[Any]) -> list[Any]:
        """`work(shared, item)` for each item, in order."""
        return [work(shared, item) for item in items]

    def load(self, module: str) -> None:
        """Have the workers import `module`, and do not wait for them."""

    def threaded(self) -> Pool:
        """The pool for work that releases the GIL."""
        return self

    def close(self) -> None:
        pass


class ThreadPool(Pool):
    """Threads share their data, and have almost no latency."""

    latency = 1e-4

    def __init__(self, size: int) -> None:
        self._size, self._pool = size, ThreadPoolExecutor(size)

    def map(self, work: Work, shared: Any, items: Sequence[Any]) -> list[Any]:
        return list(self._pool.map(work, [shared] * len(items), items))

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
