"""Evaluate a function of many rows in batches, on a worker pool, recording each in a journal."""

import hashlib
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gwdsl.parallel.journal import NO_JOURNAL, Journal
from gwdsl.parallel.pool import Pool

Rows = Mapping[str, np.ndarray]  # columns of one length
OfRows = Callable[[Any, Rows, int], Rows]  # f(shared data, rows, number of rows)


_UNKNOWN = 1e3  # s a row, so that the first batch goes to the pool and reveals any error there


class Batches:
    """The function's value at a row must not depend on the other rows."""

    def __init__(self, pool: Pool | None = None, journal: Journal = NO_JOURNAL) -> None:
        self._pool, self._journal = pool or Pool(), journal
        self._costs: dict[OfRows, float] = {}  # s, for each row

    def __call__(
        self, function: OfRows, shared: Any, rows: Rows, count: int, at_once: int = 256
    ) -> dict[str, np.ndarray]:
        """A worker gets up to `at_once` rows, which is the most work that an interruption loses."""
        content = b"".join(np.ascontiguousarray(column).data for column in rows.values())
        label, done = hashlib.blake2b(content, digest_size=8).hexdigest(), 0
        parts: list[Rows] = []
        while done < count or not parts:
            work = partial(self._next_batch, function, shared, rows, range(done, count), at_once)
            taken, part = self._journal.once(label, work)
            done, parts = done + taken, [*parts, part]
        return _joined(parts)

    def expect(self, module: str) -> None:
        """Let the workers import `module` ahead of the work that needs it."""
        self._pool.load(module)

    def _next_batch(
        self, function: OfRows, shared: Any, rows: Rows, left: range, at_once: int
    ) -> tuple[int, Rows]:
        pool, cost = self._pool, self._costs.get(function, _UNKNOWN)
        count = len(left[: at_once * pool.size])
        # T / n + n × latency is minimal at n = √(T / latency). A single part is done here.
        parts = max(1, int(min(pool.size, count, np.sqrt(count * cost / pool.latency))))
        ends = [left.start + count * part // parts for part in range(parts + 1)]
        tasks = [
            (function, {name: column[start:end] for name, column in rows.items()}, end - start)
            for start, end in zip(ends, ends[1:], strict=False)
        ]
        answers = pool.map(_timed, shared, tasks) if parts > 1 else [_timed(shared, tasks[0])]
        if count:
            self._costs[function] = sum(seconds for seconds, _ in answers) / count
        return count, _joined([part for _, part in answers])


def _timed(shared: Any, task: tuple[OfRows, Rows, int]) -> tuple[float, Rows]:
    (function, rows, count), began = task, time.perf_counter()
    value = function(shared, rows, count)
    return time.perf_counter() - began, value


def _joined(parts: list[Rows]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
