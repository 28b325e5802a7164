"""Share each batch of likelihood calls among processes or threads. They draw no random numbers."""

import multiprocessing
import pickle
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection

import numpy as np
from threadpoolctl import threadpool_limits

from gwdsl.errors import RunError, fault
from gwdsl.samplers.protocol import Target


@dataclass(frozen=True)
class _Spread:
    target: Target
    workers: int
    evaluate: Callable[[list[np.ndarray]], Iterable[np.ndarray]]  # a part for each worker

    @property
    def periodic(self) -> np.ndarray:
        return self.target.periodic

    @property
    def log_fraction(self) -> float:
        return self.target.log_fraction

    @property
    def costly(self) -> bool:
        return self.target.costly

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.target.draw(count, rng)

    def log_likelihood(self, cube: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.evaluate(np.array_split(cube, self.workers))))


@contextmanager
def threaded(target: Target, workers: int) -> Iterator[Target]:
    """`target`, computed by threads, which share its data. Its work must release Python's lock."""
    if workers == 1:
        yield target
        return
    with ThreadPoolExecutor(workers) as pool:
        yield _Spread(target, workers, partial(pool.map, target.log_likelihood))


def _ask(
    target: Target, connections: list[Connection], parts: list[np.ndarray]
) -> list[np.ndarray]:
    try:
        for connection, part in zip(connections, parts[1:], strict=True):
            connection.send(part)
        answers = [target.log_likelihood(parts[0]), *(each.recv() for each in connections)]
    except (EOFError, ConnectionError):
        raise RunError(
            "a worker process ended early; in a script, start the run under "
            'if __name__ == "__main__":, and define any functions= at the top level'
        ) from None
    for answer in answers:
        if isinstance(answer, Exception):
            raise answer
    return answers


@contextmanager
def shared(target: Target, workers: int) -> Iterator[Target]:
    """`target`, computed by this process and `workers` - 1 more."""
    if workers == 1:
        yield target
        return
    try:
        message = pickle.dumps(target)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        mend = "define any functions= at the top level of a module, or use one worker"
        raise fault(f"the model cannot be sent to workers: {error}", mend) from None
    context, connections, processes = multiprocessing.get_context("spawn"), [], []
    try:
        for _ in range(workers - 1):
            ours, theirs = context.Pipe()
            processes.append(context.Process(target=_serve, args=(theirs,), daemon=True))
            processes[-1].start()
            theirs.close()
            connections.append(ours)
        for connection in connections:
            with suppress(ConnectionError):  # the first batch will report it
                connection.send_bytes(message)
        yield _Spread(target, workers, partial(_ask, target, connections))
    finally:
        for process in processes:
            process.terminate()
            process.join()


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):
        target = pickle.loads(connection.recv_bytes())
        with threadpool_limits(1):
            while True:
                cube = connection.recv()
                try:
                    connection.send(target.log_likelihood(cube))
                except Exception as error:
                    connection.send(error)
