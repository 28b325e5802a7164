"""Who does the work. Workers draw no random numbers, so their number changes no result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Work = Callable[[Any, Any], Any]  # of what all tasks share, and of one item


class Pool:
    """This process alone."""

    latency = math.inf  # s, that each task adds to a batch

    @property
    def size(self) -> int:
        return 1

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

    def unlocked(self) -> Pool:
        """The pool for work that releases Python's lock."""
        return self

    def close(self) -> None:
        pass


class Threads(Pool):
    """They share their data, and cost almost nothing to reach."""

    latency = 1e-4

    def __init__(self, size: int) -> None:
        self._size, self._pool = size, ThreadPoolExecutor(size)

    @property
    def size(self) -> int:
        return self._size

    def map(self, work: Work, shared: Any, items: Sequence[Any]) -> list[Any]:
        return list(self._pool.map(work, [shared] * len(items), items))

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
