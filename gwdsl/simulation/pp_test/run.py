"""Simulation-based calibration (Cook, Gelman & Rubin 2006; Talts et al. 2018, arXiv:1804.06788)."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext

from gwdsl.errors import ModelError, RunError, error
from gwdsl.parallel.pool import Pool
from gwdsl.parallel.signals import stoppable
from gwdsl.samplers.protocol import Progress, silent
from gwdsl.simulation.pp_test.outcome import Calibration
from gwdsl.simulation.pp_test.trial_store import TrialStore
from gwdsl.simulation.pp_test.trials import Experiment, Trial, trial
from gwdsl.simulation.simulate import simulate

_DRY_RUNS = 3


def calibrate(
    experiment: Experiment,
    count: int,
    pool: Pool,
    store: TrialStore | None = None,
    progress: Progress = silent,
    warn: Callable[[str], None] = warnings.warn,
) -> Calibration:
    _dry_run(experiment)
    if store and (stored := store.earlier_trials(experiment, count, warn)):
        return Calibration(experiment.seed, tuple(stored))
    with stoppable() as check_stop, store.opened(experiment) if store else nullcontext():
        earlier = (store.finished(i, experiment.seed_of(i)) for i in range(count)) if store else ()
        done = {each.index: each for each in earlier if each}

        def report() -> None:
            failed = sum(bool(each.error) for each in done.values())
            detail = f"{len(done)} of {count} trials" + f", {failed} failed" * bool(failed)
            progress("Calibrating", len(done) / count, detail)

        report()
        left = [index for index in range(count) if index not in done]
        for index, outcome in pool.each(trial, experiment, left) if left else ():
            if isinstance(outcome, Exception):
                check_stop()  # compiled code may turn Ctrl-C into another error
                text = str(outcome) if isinstance(outcome, ModelError | RunError) else repr(outcome)
                outcome = Trial(index, experiment.seed_of(index), error=text)
            done[index] = outcome
            if store:
                store.add(outcome)
            report()
            check_stop()
        calibration = Calibration(experiment.seed, tuple(done[index] for index in range(count)))
        if store:
            store.conclude(calibration)
        return calibration


def _dry_run(experiment: Experiment) -> None:
    """Raise if the model cannot be simulated at all. An occasional bad draw only fails a trial."""
    checked, source = experiment.checked, experiment.source
    if not checked.prior.columns:
        raise error("this model has no parameter to rank", "declare one, or pin fewer")
    if source and source.columns.keys().isdisjoint(checked.prior.columns):
        message = f"{source.sources[0].name} has none of this model's parameters, so none is ranked"
        raise error(message, "give the same names to what they share")
    for index in range(_DRY_RUNS):
        try:
            simulate(checked, experiment.seed_of(index), source=source)
            if source:
                simulate(source, experiment.seed_of(index))
            return
        except ModelError:
            if index == _DRY_RUNS - 1:
                raise
