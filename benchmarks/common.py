"""What the benchmarks have in common: their data, child processes, timing and tables."""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
Point = dict[str, float]


def parser_for(description: str | None, *, models: bool = False) -> argparse.ArgumentParser:
    """A parser with the optional argument DATA, followed by any models if `models` is true."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    data = "a folder laid out as simulated.py does; by default the data are simulated"
    if models:
        text = f"DATA is {data}. A MODEL is a path, or the name of a file in its cases/."
        parser.add_argument("paths", nargs="*", type=Path, metavar="[DATA] MODEL", help=text)
    else:
        parser.add_argument("data", nargs="?", type=Path, metavar="DATA", help=data)
    return parser


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


@contextmanager
def data_folder(given: Path | None) -> Iterator[Path]:
    """The folder given, or a temporary one of simulated data. It limits BLAS to one thread too."""
    os.environ.update(ONE_THREAD)
    if given and not (given / "cases").is_dir():
        sys.exit(f"{given} has no folder cases/; leave it out to use simulated data")
    if not (package := find_spec("gwdsl")):
        sys.exit("gwdsl is not installed")
    print(f"gwdsl: {Path(package.origin).parent}; data: {given or 'simulated'}", flush=True)
    if given:
        yield given.resolve()
        return
    with tempfile.TemporaryDirectory() as folder:
        # In a child, since later children would count this process's peak memory as their own.
        subprocess.run([sys.executable, HERE / "simulated.py", folder], check=True)
        yield Path(folder)


@contextmanager
def model_files(paths: Sequence[Path], defaults: str) -> Iterator[list[Path]]:
    """The files for the arguments `[DATA] MODEL...`. `defaults` are separated by spaces."""
    given = paths[0] if paths and paths[0].is_dir() else None
    with data_folder(given) as folder:
        names = paths[bool(given) :] or map(Path, defaults.split())
        found = []
        for name in names:
            places = [name, folder / "cases" / name, HERE.parent / name]
            found.append(next(filter(Path.is_file, places), None) or sys.exit(f"no model {name}"))
        yield found


def read_points(path: Path) -> list[Point]:
    rows = csv.DictReader(path.read_text().splitlines())
    return [{name: float(value) for name, value in row.items()} for row in rows]


def as_batch(points: Sequence[Point]) -> dict[str, list[float]]:
    return {name: [point[name] for point in points] for name in points[0]}


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def cost_beside(
    own: Callable[[], object], other: Callable[[], object], rounds: int
) -> tuple[float, float]:
    """The median CPU time of `own`, and of its ratio to `other`. Taking turns cancels drifts."""
    times = [(cpu_seconds(own), cpu_seconds(other)) for _ in range(rounds)]
    return median(a for a, _ in times), median(a / b for a, b in times)


def use_one_core() -> None:
    """For this process and its children, where the system allows it. JAX would use every core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


class Finished(NamedTuple):
    output: str
    wall_seconds: float
    cpu_seconds: float
    megabytes: float  # peak memory

    @property
    def json(self) -> Any:
        """The last line of the output."""
        return json.loads(self.output.splitlines()[-1])


def execute(*command: object, **environment: str) -> Finished:
    """Run a command with one thread. Its messages are shown only if it fails."""
    words, began = list(map(str, command)), time.perf_counter()
    environment = {**os.environ, **ONE_THREAD, "TQDM_DISABLE": "1", **environment}
    with (
        tempfile.TemporaryFile("w+") as messages,
        subprocess.Popen(
            words, stdout=subprocess.PIPE, stderr=messages, env=environment, text=True
        ) as process,
    ):
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            messages.seek(0)
            sys.exit(f"{messages.read()[-4000:]}\n{' '.join(words)} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Finished(output, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes)


def gwdsl_command(*arguments: object, cache: str) -> Finished:
    """Run gwdsl with its kernels in `cache`. With -P, the working directory cannot shadow it."""
    return execute(sys.executable, "-P", "-m", "gwdsl", *arguments, GWDSL_CACHE=cache)


def check_agreement(peer: str, what: str, difference: float, tolerance: float) -> None:
    """Stop unless both programs computed the same thing, since the times would not compare."""
    if not abs(difference) <= tolerance:
        sys.exit(f"{peer} and gwdsl differ by {difference:.3g} in {what}; {tolerance} is allowed")
    print(f"{peer} and gwdsl agree in {what}, to {abs(difference):.2g}.")


def header(*titles: object) -> None:
    """Begin a Markdown table."""
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
