"""Workers change no result, get their data once, and fail alone."""

import json
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import compiled
from hypothesis import given
from hypothesis import strategies as st
from runs import MODEL, SAMPLERS, WATCHED, Watched, assert_same, fragile, start, wait_until

import gwdsl
from gwdsl.cli.main import main
from gwdsl.inference.batched_target import BatchedTarget
from gwdsl.inference.start import start as start_run
from gwdsl.inference.target import CubeTarget
from gwdsl.parallel.batches import Batches
from gwdsl.parallel.choice import open_pool
from gwdsl.parallel.journal import NO_JOURNAL
from gwdsl.parallel.pool import Pool
from gwdsl.parallel.remote import RemotePool


@pytest.fixture(autouse=True)
def eager(monkeypatch, tmp_path):
    """Send even the cheapest batch."""
    monkeypatch.setattr(RemotePool, "latency", 1e-12)
    monkeypatch.chdir(tmp_path)


class Splitting(Pool):
    """It splits a batch as that many workers would."""

    latency, size = 1e-12, 1

    def __init__(self, size):
        self.size = size


@given(st.integers(0, 700), st.integers(1, 9), st.integers(1, 300))
def test_a_batch_comes_back_whole_and_in_order(count, workers, at_once):
    batches, x = Batches(Splitting(workers), NO_JOURNAL), np.arange(2.0 * count).reshape(count, 2)
    found = batches(lambda k, rows, n: {"y": k * rows["x"]}, 3, {"x": x}, count, at_once)
    np.testing.assert_array_equal(found["y"], 3 * x)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["binary", "burst", "population", "sirens"])
def test_a_row_rounds_alike_in_any_batch(name):
    model = gwdsl.compile(f"models/{name}.gw")
    target, found = CubeTarget(model._checked.sampled, model._fast, []), []
    for workers in 1, 7, 60:
        spread = BatchedTarget(target, Batches(Splitting(workers), NO_JOURNAL))
        cube = spread.draw(100, rng := np.random.default_rng(0))
        values = spread.log_likelihood(cube)
        found.append([values, *spread.describe(target.values(cube), 100, rng)])
    np.testing.assert_equal(found[1:], [found[0]] * 2)


@pytest.mark.slow(ci=True)
def test_processes_get_the_model_once_and_outlive_one_of_their_number(tmp_path):
    model = compiled(WATCHED, functions={"watched": (watched := Watched(tmp_path))})
    with ThreadPoolExecutor(1) as aside:
        running = aside.submit(model.run, seed=1, workers=2)
        wait_until(lambda: len(watched.noted("calls")) > 20)
        os.kill(watched.noted("calls")[-1], signal.SIGKILL)
        assert_same(running.result(), model.run(seed=1))
    assert sorted(watched.noted("arrivals")) == sorted({*watched.noted("calls")})
    assert len(watched.noted("arrivals")) == 3
    assert not any(map(psutil.pid_exists, watched.noted("arrivals")))


@pytest.mark.slow(ci=True)
def test_any_executor_serves(tmp_path):
    model = compiled(WATCHED, functions={"watched": (watched := Watched(tmp_path))})
    alone = model.run(seed=1)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same(model.run(seed=1, executor=executor, workers=5), alone)
    assert sorted(watched.noted("arrivals")) == sorted({*watched.noted("calls")}) != []
    with ThreadPoolExecutor(3) as executor:
        assert_same(model.run(seed=1, executor=executor), alone)
    with pytest.raises(gwdsl.RunError, match="after shutdown"):
        model.run(seed=1, executor=executor)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_each_sampler_ignores_the_number_of_workers(sampler):
    model = compiled(MODEL + SAMPLERS[sampler])
    settings = None, 1, Splitting(5), lambda *_: None, None
    assert_same(start_run(model._checked, *settings), model.run(seed=1))


def test_a_task_that_fails_or_kills_its_worker_loses_no_other():
    with open_pool(2) as pool:
        found = dict(pool.each(fragile, "a ", ["first", "dies", "raises", "last"]))
    assert (found["first"], found["last"]) == ("a first", "a last")
    assert isinstance(found["raises"], ValueError) and "ended early" in str(found["dies"])


@pytest.mark.parametrize(
    "given, words",
    [
        ({"workers": 1.5}, "workers is 1.5"),
        ({"executor": "tcp://"}, "not an executor"),
        ({"workers": 2, "scheduler": "tcp://"}, "both a scheduler"),
        ({"workers": 2}, "cannot be sent to workers"),
    ],
)
def test_a_pool_that_cannot_work_says_why(given, words):
    with pytest.raises(gwdsl.ModelError, match=words):
        compiled(WATCHED, functions={"watched": lambda x: x}).run(**given)


@pytest.mark.slow(ci=True)
def test_one_failed_model_loses_no_other_and_the_same_command_finishes_the_rest(capsys):
    texts = {
        "good": MODEL + SAMPLERS["dynesty"],
        "faulty": "param x ~ Normal(0)",
        "hopeless": "param x ~ Uniform(0, 1)\nobserve 5 ~ Uniform(0, x)",
    }
    for name, text in texts.items():
        Path(f"{name}.gw").write_text(text)
    command = "run faulty.gw hopeless.gw good.gw -o out --json".split()
    assert main([*command, "--workers", "2"]) == 2
    out, log = capsys.readouterr()
    faulty, hopeless, good = json.loads(out)
    assert "faulty.gw:1:" in faulty["error"] and "zero at all" in hopeless["error"]
    assert "faulty.gw:1:" in log and os.listdir("out") == ["good.h5"]
    result = gwdsl.load(good["result"])
    assert_same(result, gwdsl.compile("good.gw").run(seed=result.provenance["seed"]))

    before = Path("out/good.h5").read_bytes()
    for name in "faulty", "hopeless":
        Path(f"{name}.gw").write_text(texts["good"])
    assert main(command) == 0 and Path("out/good.h5").read_bytes() == before
    Path("good.gw").write_text(MODEL)
    assert main(command) == 2 and "from a run with another model" in capsys.readouterr().err
    for line in "run good.gw out/good.gw", "run good.gw faulty.gw -o all.h5":
        assert main(line.split()) == 2 and "saved as" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_their_run_and_keep_their_checkpoints(stop):
    for name in "ab":
        Path(f"{name}.gw").write_text(MODEL + SAMPLERS["dynesty"])
    command = "run a.gw b.gw --seed 1".split()
    process = start("gwdsl", *command, "--workers", "2", "--checkpoint-every", "0")
    wait_until(lambda: Path("b.h5.checkpoint").exists())
    process.send_signal(stop)
    assert "Traceback" not in process.communicate(timeout=120)[1]  # the workers share its pipes
    assert not Path("b.h5").exists() and main(command) == 0
    assert_same(gwdsl.load("b.h5"), gwdsl.compile("b.gw").run(seed=1))
