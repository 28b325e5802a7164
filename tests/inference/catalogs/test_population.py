"""`results(...)`, on events with normal likelihoods, whose population has a closed form."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gwdsl

EVENT = """
let y = 0
let reach = 10
param x ~ Uniform(-reach, reach)
observe y ~ Normal(x, 1)
"""
POPULATION = """
data events = results("event.gw", each = "events.csv")
let sd = 1
hyper mu ~ Normal(0, 1)
population p { x ~ Normal(mu, sd) }
observe events ~ Catalog(p)
selection none
"""
Y = np.array([0.3, -1.2, 2.0, 0.9])


def table(values):
    return "name,y,reach\n" + "".join(f"E{i},{y},{8 + i}\n" for i, y in enumerate(values))


def log_evidence(values, sd):
    return stats.multivariate_normal(cov=1 + (1 + sd**2) * np.eye(len(values))).logpdf(values)


def saved():
    return {path.stem: path.read_bytes() for path in Path("event_results").glob("*.h5")}


@pytest.fixture(autouse=True)
def models(files):
    files(event__gw=EVENT, pop__gw=POPULATION, events__csv=table(Y))


def test_check_needs_no_results_and_eval_does(command, files):
    status, output, _ = command("check pop.gw")
    assert status == 0 and "valid for 4 rows; run will make 4" in output
    for line in ("eval pop.gw --at mu=0", "explain pop.gw", "fit pop.gw"):
        status, _, log = command(line)
        assert status == 2 and "run first" in log
    with pytest.raises(gwdsl.ModelError, match="run first"):
        gwdsl.compile("pop.gw").log_likelihood([0])
    files(pop__gw=POPULATION.replace("x ~", "z ~"))
    assert command("check pop.gw")[0] == 2 and not Path("event_results").exists()


def test_from_data_to_a_population_and_again(command, files):
    status, output, _ = command("run pop.gw --seed 1 --json")
    found, before = json.loads(output), saved()
    assert status == 0 and abs(found["log_evidence"] - log_evidence(Y, 1)) < 0.08
    assert command("eval pop.gw --at mu=0")[0] == 0

    files(other__gw=POPULATION.replace("Normal(0, 1)", "Uniform(-3, 3)"))
    assert command("run other.gw")[0] == 0 and saved() == before
    files(events__csv=table([*Y[:3], 1.1]))
    assert "no up-to-date result for E3" in command("eval pop.gw --at mu=0")[2]
    assert command("run other.gw --force")[0] == 0
    assert [name for name, content in saved().items() if content != before[name]].pop() == "E3"
    assert sum(content == before[name] for name, content in saved().items()) == 3


def test_the_events_lie_beside_the_output_and_in_its_report(command):
    assert command("run pop.gw -o out/ --seed 1")[0] == 0
    assert Path("out/event_results/E2.h5").exists() and not Path("event_results").exists()
    assert command("predict pop.gw out/pop.h5 --draws 3")[0] == 0
    assert command("report out/pop.h5")[0] == 0
    page = Path("pop.html").read_text()
    assert all(
        x in page for x in ('id="events"', "E3", "leave-one-out", "plot-population", "let reach")
    )


def test_in_python():
    model = gwdsl.compile("pop.gw", constants={"sd": 2})
    result = model.run(seed=1)
    assert abs(result.log_evidence - log_evidence(Y, 2)) < 0.08
    exact = stats.norm.logpdf(Y, 0.5, 5**0.5).sum()
    assert model.log_likelihood([0.5]) == pytest.approx(exact, abs=0.06)
    assert list(model.predictions(result).events(10)) == ["E0", "E1", "E2", "E3"]


def test_a_model_pickles_without_its_rows_models():
    assert b"CheckedRow" not in pickle.dumps(before := gwdsl.compile("pop.gw"))
    pickle.loads(pickle.dumps(before)).run(seed=1)
    after = gwdsl.compile("pop.gw")
    assert pickle.loads(pickle.dumps(after)).log_likelihood([0.5]) == after.log_likelihood([0.5])


def test_a_changed_python_function_runs_the_events_again(files):
    files(event__gw=EVENT.replace("Normal(x,", "Normal(bent(x),"), events__csv=table(Y[:2]))
    versions = []
    for function in (np.positive, np.positive, np.negative):
        gwdsl.compile("pop.gw", functions={"bent": function}).run(seed=1)
        versions.append(saved())
    assert versions[0] == versions[1] != versions[2]


def test_a_prior_with_bounds_from_a_table_feeds_a_catalogue(command, files):
    event = EVENT.replace("-reach, reach", "bounds.low[0], reach") + 'data bounds = table("b.csv")'
    files(event__gw=event, b__csv="low\n-7\n")
    assert command("run pop.gw --seed 1")[0] == 0
    direct = gwdsl.compile("pop.gw").log_likelihood([0.5])
    Path("b.csv").unlink()
    text = POPULATION.replace('results("event.gw", each = "events.csv")', 'posteriors("*/E*.h5")')
    assert gwdsl.compile(source=text).log_likelihood([0.5]) == pytest.approx(direct)
    assert direct == pytest.approx(stats.norm.logpdf(Y, 0.5, 2**0.5).sum(), abs=0.08)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"events__csv": table([1, 2, "3 s"])}, "events.csv, line 4 (E2): expected a time"),
        ({"events__csv": table([1, "(2.5)"])}, "line 3: (2.5) may be a positive or a negative"),
        ({"events__csv": "name,z\nA,1"}, "the column z matches no let"),
        ({"event__gw": POPULATION}, "event.gw includes itself"),
        ({"pop__gw": POPULATION.replace("event.gw", "pop.gw")}, "pop.gw includes itself"),
        ({"event__gw": EVENT.partition("observe")[0]}, "no observe statement"),
    ],
)
def test_errors_come_before_any_sampling(changes, expected, command, files):
    if "event__gw" in changes:
        files(events__csv="name\nA")
    files(**changes)
    status, _, log = command("run pop.gw")
    assert status == 2 and expected in log and not saved()


@pytest.mark.parametrize("sd", [1e-3, pytest.param(1e-4, marks=pytest.mark.slow)])
@pytest.mark.slow(ci=True)
def test_a_narrow_population_gets_more_samples(sd, command, files):
    """The narrower is past max_variance everywhere, at first."""
    values = np.random.default_rng(1).normal(0.5, 1, 8)
    text = POPULATION.replace("Normal(0, 1)", "Uniform(0.49, 0.51)")
    files(events__csv=table(values), pop__gw=text)
    model = gwdsl.compile("pop.gw", constants={"sd": sd})
    result = model.run(seed=1)
    made, mu = result.diagnostics["event_results"], np.linspace(0.492, 0.508, 400)
    first, last = made["more_samples"][0]["event_variance"], made["event_variance"]
    assert first > 0.4 and last < first / 5 and not result.warnings
    misses = model.log_likelihood({"mu": mu}) - stats.norm.logpdf(values, mu[:, None]).sum(axis=1)
    # The estimate of L is unbiased, and its errors are independent beyond a few times sd.
    independent = np.ptp(mu) / (4 * sd)
    assert abs(np.log(np.exp(misses).mean())) < 4 * np.sqrt(last / min(independent, 400)) + 0.02
    assert misses.var() < 3 * last

    before = saved()
    broad = gwdsl.compile("pop.gw").log_likelihood([0.5])
    assert broad == pytest.approx(stats.norm.logpdf(values, 0.5, 2**0.5).sum(), abs=0.15)
    assert not model.run(seed=2).diagnostics["event_results"]["more_samples"] and saved() == before


@pytest.mark.slow(ci=True)
def test_a_killed_run_resumes(command, files):
    files(events__csv=table(np.linspace(-2, 2, 12)))
    words = [sys.executable, "-m", "gwdsl", "run", "pop.gw", "--seed", "1"]
    environment = os.environ | {"PYTHONPATH": str(Path(gwdsl.__file__).parents[1])}
    with subprocess.Popen(words, stderr=subprocess.DEVNULL, env=environment) as process:
        while len(saved()) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    early = saved()
    assert 2 <= len(early) < 12 and command("run pop.gw --seed 1")[0] == 0
    assert early.items() <= saved().items() and command("run pop.gw --seed 1 -o whole/")[0] == 0
    assert gwdsl.load("pop.h5").log_evidence == gwdsl.load("whole/pop.h5").log_evidence
