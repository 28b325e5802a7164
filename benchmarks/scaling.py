"""What workers gain on this machine, in wall time, and what more of them would gain.

    python benchmarks/scaling.py [DATA] [MODEL]

The default model is the precessing binary. It needs two idle cores, and Dask. Kernels are cached
before anything is timed.
"""

import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from common import gwdsl_command, header, model_files, parser_for, row
from distributed import LocalCluster

import gwdsl
from gwdsl.parallel.batches import Batches
from gwdsl.parallel.choice import open_pool
from gwdsl.parallel.pool import Pool

WORKERS = (2, 4, 16, 64, 256)


def profile(model: Path) -> tuple[float, np.ndarray]:
    """Of one run: the CPU seconds outside batches, and each batch's rows and seconds."""
    batches, plain = [], Batches.__call__

    def timed(self, function, shared, rows, count, *rest):
        began = time.process_time()
        value = plain(self, function, shared, rows, count, *rest)
        batches.append((count, time.process_time() - began))
        return value

    began = time.process_time()
    with patch.object(Batches, "__call__", timed):
        gwdsl.compile(model).run(seed=1)
    found = np.array([each for each in batches if each[0]])
    return time.process_time() - began - found[:, 1].sum(), found


class Overhead(NamedTuple):
    """What distributing a batch costs, in seconds."""

    wait: float  # once: from sending tasks to having their answers
    task: float  # for each task: CPU time in this process, which no worker can take over
    latency: float  # what `Batches` takes a task to cost


def overhead(pool: Pool) -> Overhead:
    """From batches of two tasks that have nothing to compute."""
    times = []
    for _ in range(200):
        wall, cpu = time.perf_counter(), time.process_time()
        pool.map(max, 0, [0, 0])
        times.append((time.perf_counter() - wall, (time.process_time() - cpu) / 2))
    wait, task = np.median(times, axis=0)
    return Overhead(wait, task, pool.latency)


def overheads() -> dict[str, Overhead]:
    """The Dask scheduler lives in this process, so its CPU time counts too."""
    with open_pool(workers=2) as pool:
        found = {"processes": overhead(pool)}
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, **options) as local,
        open_pool(scheduler=local.scheduler_address) as pool,
    ):
        return found | {"Dask": overhead(pool)}


def expected(serial: float, batches: np.ndarray, workers: int, cost: Overhead) -> float:
    """T = serial + Σ (longest part + wait + parts × task), split as `Batches` would."""
    rows, seconds = batches.T
    parts = np.clip(np.minimum(rows, np.sqrt(seconds / cost.latency)), 1, workers).astype(int)
    distributing = (parts > 1) * (cost.wait + parts * cost.task)
    return serial + np.sum(seconds * np.ceil(rows / parts) / rows + distributing)


def forecast(serial: float, batches: np.ndarray) -> None:
    whole, rows = serial + batches[:, 1].sum(), batches[:, 0]
    print(f"\n{serial:.1f} s of {whole:.1f} s is serial.")
    print(f"{len(rows)} batches: {np.median(rows):.0f} rows in the median, {rows.sum():.0f} in all")
    header("", "wait", "task", *WORKERS)
    for name, cost in overheads().items():
        gains = (f"{whole / expected(serial, batches, each, cost):.1f}" for each in WORKERS)
        times = (f"{1e3 * each:.1f} ms" for each in (cost.wait, cost.task))
        row(name, *times, *gains)


def measure(model: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["GWDSL_CACHE"] = scratch

        def wall(name: str, workers: int = 1) -> float:
            flags = ["--seed", 1, "--workers", workers, "-o", f"{scratch}/{name}.h5"]
            return gwdsl_command("run", model, *flags, cache=scratch).wall_seconds

        wall("first", 2)
        one, two = wall("one"), wall("two", 2)
        with ThreadPoolExecutor(2) as pool:
            apart = max(pool.map(wall, "ab"))
        first, second = (gwdsl.load(f"{scratch}/{name}.h5") for name in ("one", "two"))
        np.testing.assert_equal(first.weighted_samples, second.weighted_samples)
        header("", "wall", "speed-up")
        row("one worker", f"{one:.0f} s", "")
        row("two workers", f"{two:.0f} s", f"{one / two:.2f}")
        row("two independent runs", f"{apart:.0f} s", f"{2 * one / apart:.2f}")
        forecast(*profile(model))


def main() -> None:
    paths = parser_for(__doc__, models=True).parse_args().paths
    with model_files(paths, "gw150914_precessing_extrinsic.gw") as models:
        for model in models:
            measure(model)


if __name__ == "__main__":
    main()
