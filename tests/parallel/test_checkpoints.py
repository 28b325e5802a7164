"""Runs that are really stopped, and the files that they leave."""

import os
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from runs import MODEL, SAMPLERS, assert_same, start, wait_until
from texts import ROOT

import gwdsl
from gwdsl.cli.main import main
from gwdsl.inference import checkpoint
from gwdsl.parallel.archive import packed, unpacked

SAVED = Path("m.h5.checkpoint")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("y.csv").write_text("y\n1\n2\n")
    table = 'let width = 9\ndata t = table("y.csv")\nobserve t.y ~ Normal(a, width)\n'
    Path("m.gw").write_text(MODEL + table + SAMPLERS["dynesty"])


def written():
    with suppress(FileNotFoundError):
        return SAVED.stat().st_mtime_ns
    return None


def running(writes, *flags, **environment):
    """A run that has written its checkpoint that many times."""
    last = written()
    process = start("gwdsl", "run", "m.gw", "--checkpoint-every", "0", *flags, **environment)
    for _ in range(writes):
        wait_until(lambda last=last: written() != last or process.poll() is not None)
        last = written()
    assert process.poll() is None, process.stderr.read()
    return process


def stopped_here(monkeypatch, error, flags="--seed 1"):
    """The status of a run in this process, whose disk raises `error` from its 30th write."""
    writes, sync = [], os.fsync

    def failing(descriptor):
        writes.append(sync(descriptor))
        if len(writes) == 30 or (len(writes) > 30 and isinstance(error, OSError)):
            raise error

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing)
        return main(f"run m.gw --checkpoint-every 0 {flags}".split())


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("rounds", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_run_killed_at_random_moments_ends_as_an_unbroken_one(sampler, rounds):
    Path("m.gw").write_text(MODEL + SAMPLERS[sampler])
    rng = np.random.default_rng(rounds)
    stops = [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)] * rounds
    for number, (stop, status) in enumerate(stops):
        process = running(rng.integers(1, 100 // rounds), PYTHONHASHSEED=str(number))
        time.sleep(rng.uniform(0, 0.02))
        process.send_signal(stop)
        out, log = process.communicate()
        assert (process.returncode, out) == (status, "") and "Traceback" not in log
        assert ("Resuming from" in log) == (number > 0)
        assert ("same command again" in log) == (stop != signal.SIGKILL)
    seed = unpacked(SAVED.read_bytes())["run"]["seed"]  # none was given
    assert main(["run", "m.gw"]) == 0
    assert sorted(os.listdir()) == ["m.gw", "m.h5", "y.csv"]
    assert_same(gwdsl.load("m.h5"), gwdsl.compile("m.gw").run(seed=seed))


@pytest.mark.parametrize("stop, status", [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_waits_for_a_checkpoint_that_is_being_written(stop, status, monkeypatch):
    begun, ended = [], []

    def disturbed(content):
        begun.append(None)
        if len(begun) == 3:
            signal.raise_signal(stop)
        ended.append(None)
        return packed(content)

    monkeypatch.setattr(checkpoint, "packed", disturbed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # as at a terminal
    try:
        assert main("run m.gw --checkpoint-every 0".split()) == status
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(begun) == len(ended) == 4 and unpacked(SAVED.read_bytes())["steps"]


def test_two_runs_cannot_write_one_output(capsys):
    first = running(1)
    first.send_signal(signal.SIGSTOP)
    try:
        assert main("run m.gw --force --restart".split()) == 2
    finally:
        first.kill()
        first.communicate()
    assert "another run is writing m.h5" in capsys.readouterr().err and SAVED.exists()


@pytest.mark.slow(ci=True)
def test_a_full_disk_stops_the_run_and_spares_its_checkpoint(monkeypatch, capsys):
    assert stopped_here(monkeypatch, OSError(28, "No space left on device")) == 1
    assert "No space left" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["m.gw", SAVED.name, "y.csv"]
    assert main("run m.gw --seed 1".split()) == 0 and "Resuming" in capsys.readouterr().err
    assert_same(gwdsl.load("m.h5"), gwdsl.compile("m.gw").run(seed=1))


def rewrite(change):
    change(found := unpacked(SAVED.read_bytes()))
    SAVED.write_bytes(packed(found))


@pytest.mark.parametrize(
    "change, flags, words",
    [
        (lambda: Path("m.gw").write_text(MODEL), "", "another model (m.gw)"),
        (lambda: Path("y.csv").write_text("y\n1\n3\n"), "", "other data (y.csv)"),
        (None, "--seed 2", "another seed (1, not 2)"),
        (None, "--set width=2", "other set values (width unset, not 2)"),
        (None, "--sampler emcee --force", "dynesty, not emcee"),
        (lambda: rewrite(lambda c: c["run"]["versions"].update(gwdsl="0")), "", "(gwdsl 0, not"),
        (lambda: rewrite(lambda c: c.update(format_version=9)), "", "another version (format 9)"),
        (lambda: rewrite(lambda c: c["run"].pop("data")), "", "or is damaged"),
        (lambda: SAVED.write_bytes(SAVED.read_bytes()[:-99]), "", "or is damaged"),
    ],
)
def test_another_runs_checkpoint_is_refused_by_name(change, flags, words, monkeypatch, capsys):
    assert stopped_here(monkeypatch, KeyboardInterrupt()) == 130
    if change:
        change()
    before = SAVED.read_bytes()
    assert main(f"run m.gw {flags}".split()) == 2
    log = capsys.readouterr().err
    assert words in log and SAVED.name in log and "--restart" in log
    assert SAVED.read_bytes() == before


def test_a_checkpoint_of_release_0_1_is_refused_and_left_as_it_is(capsys):
    shutil.copytree(ROOT / "tests/io/files/release_0.1", ".", dirs_exist_ok=True)
    before = SAVED.read_bytes()
    assert main("run m.gw --seed 1".split()) == 2
    log = capsys.readouterr().err
    assert f"gwdsl 0.1.0, not {gwdsl.__version__}" in log and SAVED.name in log
    assert SAVED.read_bytes() == before and not Path("m.h5").exists()


def test_restart_discards_a_checkpoint(monkeypatch):
    stopped_here(monkeypatch, KeyboardInterrupt())
    assert main("run m.gw --seed 2 --restart".split()) == 0 and not SAVED.exists()
    assert gwdsl.load("m.h5").provenance["seed"] == 2


def test_a_folder_may_be_moved_between_a_stop_and_its_resumption(monkeypatch, capsys):
    stopped_here(monkeypatch, KeyboardInterrupt())
    Path("moved").mkdir()
    for name in ("m.gw", "y.csv", SAVED):
        shutil.move(name, "moved")
    assert main("run moved/m.gw -o moved".split()) == 0 and "Resuming" in capsys.readouterr().err


def test_a_stop_just_after_the_result_is_saved_loses_nothing(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "remove", lambda self: None)
        main(["run", "m.gw"])
    before = Path("m.h5").read_bytes()
    assert main(["run", "m.gw"]) == 0 and Path("m.h5").read_bytes() == before
    assert not SAVED.exists()


def test_a_run_that_could_never_finish_leaves_no_checkpoint():
    text = "param x ~ Uniform(0, 1)\nobserve 0.5 ~ Normal(x + 0 * sqrt(abs(x - 0.5) - 1e-5), 1e-4)"
    Path("m.gw").write_text(text)
    assert main("run m.gw --seed 1".split()) == 1 and sorted(os.listdir()) == ["m.gw", "y.csv"]


def test_python_keeps_its_checkpoint_and_notices_a_changed_function():
    def model(function):
        text = f"param a ~ Uniform(0, 1)\nobserve 0 ~ Normal(f(a), 1)\n{SAMPLERS['dynesty']}"
        return gwdsl.compile(source=text, functions={"f": function})

    first = model(np.sin).run(checkpoint="kept")
    assert_same(model(np.sin).run(checkpoint="kept"), first)
    with pytest.raises(gwdsl.ModelError, match="other Python functions"):
        model(np.cos).run(checkpoint="kept")
    with pytest.raises(gwdsl.ModelError, match="not a checkpoint"):
        model(np.sin).run(checkpoint="m.gw")
