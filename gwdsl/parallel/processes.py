"""A pool of worker processes on this machine."""

import importlib
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection

from gwdsl.parallel.pool import Pool, ThreadPool
from gwdsl.parallel.remote import RemotePool


class ProcessPool(RemotePool):
    """Each worker starts on demand in its own executor, so its death loses no other's task."""

    local = True

    def __init__(self, size: int) -> None:
        super().__init__(None, size)
        self._context = multiprocessing.get_context("spawn")
        self._lifeline = self._context.Pipe(duplex=False)
        self._pools: dict[int, Executor] = {}
        self._threads = ThreadPool(size)

    def load(self, module: str) -> None:
        for slot in range(self.size):
            with suppress(BrokenExecutor):  # its first task will show that
                self._executor_of(slot).submit(_load, module)

    def threaded(self) -> Pool:
        return self._threads

    def close(self) -> None:
        self._threads.close()
        for end in self._lifeline:
            end.close()
        for pool in self._pools.values():
            pool.shutdown(cancel_futures=True)

    def _executor_of(self, slot: int) -> Executor:
        if slot not in self._pools:
            self._pools[slot] = ProcessPoolExecutor(1, self._context, _start, (self._lifeline[0],))
        return self._pools[slot]

    def _lost(self, slot: int, error: BaseException) -> str:
        self._pools.pop(slot).shutdown()
        return (
            "a worker process ended early, as when memory runs out; in a script, start the run "
            'under if __name__ == "__main__":'
        )


def _load(module: str) -> None:
    importlib.import_module(module)


def _start(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()


def _end_with(lifeline: Connection) -> None:
    """Exit when the pipe closes: the pool has closed, or the parent process was killed."""
    lifeline.poll(None)
    while True:  # a run saves on the first signal, and ignores others until it has saved
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(0.1)
