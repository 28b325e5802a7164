"""Choose and open a worker pool."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from numbers import Integral

from gwdsl.errors import error
from gwdsl.parallel.pool import Pool


@contextmanager
def open_pool(
    workers: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    note: Callable[[str], None] = lambda text: None,
) -> Iterator[Pool]:
    """With an `executor`, `workers` is how many tasks it takes at once; by default, all it can."""
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise error(f"workers is {workers!r}", "give a whole number, at least 1")
    if scheduler is not None and (executor is not None or workers > 1):
        hint = "give the scheduler alone: it uses every worker that it has"
        raise error("both a scheduler and other workers are given", hint)
    if executor is not None and not isinstance(executor, Executor):
        hint = "give a concurrent.futures.Executor; for Dask, give scheduler= its address"
        raise error(f"a {type(executor).__name__} is not an executor", hint)
    with closing(_chosen(int(workers), executor, scheduler, note)) as chosen:
        yield chosen


def _chosen(
    workers: int, executor: Executor | None, scheduler: str | None, note: Callable[[str], None]
) -> Pool:
    if scheduler is not None:
        from gwdsl.parallel.cluster import DaskPool

        return DaskPool(scheduler, note)
    if executor is not None:
        from gwdsl.parallel.remote import RemotePool

        own = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        return RemotePool(executor, workers if workers > 1 else own)
    if workers > 1:
        from gwdsl.parallel.processes import ProcessPool

        return ProcessPool(workers)
    return Pool()
