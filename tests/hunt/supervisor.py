"""Try many seeds in one process, and start another when that one hangs or dies."""

import faulthandler
import gc
import multiprocessing
import os
import resource
import signal
import socket
import tempfile
import traceback
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

MEMORY = 3 * 2**30  # bytes of data, beyond those that a process starts with
PATIENCE = 10  # a case that only waits gets this many times its CPU limit, on the clock
LIFETIME = 2000  # cases; machine code is never unloaded


class Disagreement(Exception):
    """gwdsl answered, and the answer is wrong."""


class Trial(NamedTuple):
    seed: int
    outcome: str
    wrong: str  # empty if nothing is
    seconds: float  # of CPU


def hunt(examine, seeds, seconds=60):
    """Yield a `Trial` for each seed.

    `examine(seed, folder)` returns the outcome, and raises if anything is wrong. The folder is
    empty, and its parent is temporary too.
    """
    context, left = multiprocessing.get_context("fork"), list(reversed(seeds))
    with tempfile.TemporaryDirectory() as folder, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # in place of GWOSC: nothing listens here
        while left:
            ours, theirs = context.Pipe(duplex=False)
            share = left[::-1][:LIFETIME]
            arguments = examine, share, Path(folder), closed.getsockname()[1], seconds, theirs
            (worker := context.Process(target=_work, args=arguments, daemon=True)).start()
            theirs.close()
            for _ in share:
                seed = left.pop()
                try:
                    yield ours.recv()
                except EOFError:
                    worker.join()
                    hung = -worker.exitcode in (signal.SIGPROF, signal.SIGALRM)
                    stack = Path(folder, "stack").read_text()
                    said = f"exit {worker.exitcode}\n{stack}"
                    yield Trial(seed, "hang" if hung else "crash", said, seconds * hung)
                    break
            worker.join()


def _work(examine, seeds, folder, port, seconds, results):
    os.chdir(folder)
    os.environ.update(GWOSC_SERVER_URL=f"http://127.0.0.1:{port}", no_proxy="127.0.0.1")
    os.environ.pop("GWDSL_DATA", None)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _limit_memory()
    with open("stack", "w") as stack, threadpool_limits(1):
        # A handler in Python would never run while LAL or a kernel is in a loop.
        faulthandler.enable(stack, all_threads=False)
        for alarm in (signal.SIGPROF, signal.SIGALRM):
            signal.signal(alarm, signal.SIG_DFL)
            faulthandler.register(alarm, stack, all_threads=False, chain=True)
        for count, seed in enumerate(seeds):
            if count in (0, 10, 100):  # what is left by now is mostly modules, which need no search
                gc.collect()
                gc.freeze()
            signal.setitimer(signal.ITIMER_PROF, seconds)
            signal.setitimer(signal.ITIMER_REAL, PATIENCE * seconds)
            try:
                with tempfile.TemporaryDirectory(dir=folder) as own:
                    verdict = examine(seed, Path(own)), ""
            except Disagreement as error:
                verdict = "disagreement", str(error)
            except Exception:
                verdict = "traceback", traceback.format_exc(-12)
            results.send(Trial(seed, *verdict, seconds - signal.getitimer(signal.ITIMER_PROF)[0]))


def _limit_memory():
    if (usage := Path("/proc/self/statm")).exists():
        held = int(usage.read_text().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (held + MEMORY, held + MEMORY))
