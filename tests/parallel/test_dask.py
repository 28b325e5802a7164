"""A real scheduler and two workers, on the loopback interface."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import compiled
from runs import MODEL, SAMPLERS, WATCHED, Watched, assert_same, start, wait_until

import gwdsl
from gwdsl.cli.main import main
from gwdsl.parallel.cluster import DaskPool

distributed = pytest.importorskip("distributed")
LOCAL = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0".split()


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """The scheduler's address, its process, and its workers by their process ids."""

    def address():
        with suppress(OSError, ValueError):
            return json.loads((tmp_path / "at.json").read_text())["address"]

    monkeypatch.chdir(tmp_path)
    processes = [start("dask", "scheduler", *LOCAL, "--port", "0", "--scheduler-file", "at.json")]
    try:
        options = "--nthreads 1 --no-nanny --local-directory scratch".split()
        processes += [start("dask", "worker", wait_until(address), *LOCAL, *options) for _ in "ab"]
        with distributed.Client(address(), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address(), processes[0], {each.pid: each for each in processes[1:]}
    finally:
        for each in processes:
            each.kill()
            each.communicate()


@pytest.mark.slow(ci=True)
def test_a_worker_killed_midway_changes_no_result(cluster, tmp_path, monkeypatch):
    address, _, workers = cluster
    monkeypatch.setattr(DaskPool, "latency", 1e-12)  # so that even these batches are sent
    model = compiled(WATCHED, functions={"watched": (watched := Watched(tmp_path))})
    victim, survivor = workers
    with ThreadPoolExecutor(1) as aside:
        running = aside.submit(model.run, seed=1, scheduler=address)
        wait_until(lambda: watched.noted("calls").count(victim) > 20 or running.done())
        workers[victim].kill()
        before = watched.noted("calls").count(survivor)
        assert not running.done()
        assert_same(running.result(), model.run(seed=1))
    assert watched.noted("calls").count(survivor) > before > 0
    assert sorted(watched.noted("arrivals")) == sorted(workers)

    # The command line, from another folder than the worker's.
    Path("here").mkdir()
    monkeypatch.chdir("here")
    for name, sampler in SAMPLERS.items():
        Path(f"{name}.gw").write_text(MODEL + sampler)
    assert main(f"run dynesty.gw emcee.gw --seed 1 --scheduler {address}".split()) == 0
    assert_same(gwdsl.load("emcee.h5"), gwdsl.compile(Path("emcee.gw").absolute()).run(seed=1))


@pytest.mark.slow
def test_an_event_survives_a_worker_that_dies_in_its_task(cluster):
    address, _, workers = cluster
    for name in "ab":
        Path(f"{name}.gw").write_text(MODEL + SAMPLERS["dynesty"])
    line = f"run a.gw b.gw --seed 1 --checkpoint-every 0 --scheduler {address}"
    process = start("gwdsl", *line.split())
    wait_until(lambda: all(Path(f"{name}.h5.checkpoint").exists() for name in "ab"))
    workers[min(workers)].kill()
    assert process.communicate() and process.returncode == 0
    for name in "ab":
        assert_same(
            gwdsl.load(f"{name}.h5"), gwdsl.compile(Path(f"{name}.gw").absolute()).run(seed=1)
        )


@pytest.mark.slow
def test_a_lost_scheduler_is_an_error_that_keeps_the_checkpoint(cluster, tmp_path, monkeypatch):
    address, scheduler, _ = cluster
    monkeypatch.setattr(DaskPool, "latency", 1e-12)
    model = compiled(WATCHED, functions={"watched": (watched := Watched(tmp_path))})
    with ThreadPoolExecutor(1) as aside:
        running = aside.submit(model.run, seed=1, scheduler=address, checkpoint="kept")
        wait_until(lambda: len(watched.noted("calls")) > 40)
        scheduler.kill()
        with pytest.raises(gwdsl.RunError, match="no longer answers"):
            running.result(timeout=120)
    assert_same(model.run(checkpoint="kept"), model.run(seed=1))
    with pytest.raises(gwdsl.ModelError, match="no Dask scheduler answers"):
        model.run(scheduler=address)


def test_a_scheduler_that_is_no_address_is_an_error():
    with pytest.raises(gwdsl.ModelError, match="must be a string"):
        compiled(MODEL).run(scheduler=8786)
