"""Choose who does the work."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from numbers import Integral

from gwdsl.errors import fault
from gwdsl.scale.base import Crew


@contextmanager
def crew(
    workers: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    note: Callable[[str], None] = lambda text: None,
) -> Iterator[Crew]:
    """With an `executor`, `workers` is how many tasks it takes at once; by default, all it can."""
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise fault(f"workers is {workers!r}", "give a whole number, at least 1")
    if scheduler is not None and (executor is not None or workers > 1):
        mend = "give the scheduler alone: it uses every worker that it has"
        raise fault("both a scheduler and other workers are given", mend)
    if executor is not None and not isinstance(executor, Executor):
        mend = "give a concurrent.futures.Executor; for Dask, give scheduler= its address"
        raise fault(f"a {type(executor).__name__} is not an executor", mend)
    with closing(_chosen(int(workers), executor, scheduler, note)) as chosen:
        yield chosen


def _chosen(
    workers: int, executor: Executor | None, scheduler: str | None, note: Callable[[str], None]
) -> Crew:
    if scheduler is not None:
        from gwdsl.scale.cluster import Cluster

        return Cluster(scheduler, note)
    if executor is not None:
        from gwdsl.scale.remote import Remote

        own = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        return Remote(executor, workers if workers > 1 else own)
    if workers > 1:
        from gwdsl.scale.processes import Processes

        return Processes(workers)
    return Crew()
