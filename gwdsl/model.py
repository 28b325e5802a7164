"""A compiled model."""

from __future__ import annotations

import math
import os
import secrets
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.errors import Diagnostic, error
from gwdsl.explain import overview
from gwdsl.explain.explanation import Explanation
from gwdsl.inference.catalogs.job import Job
from gwdsl.inference.catalogs.population import again, start_with_events
from gwdsl.inference.checkpoint import EVERY, Checkpoint
from gwdsl.inference.fitting.outcome import Fit
from gwdsl.inference.likelihood import Likelihood, evaluate_columns, integral_seed
from gwdsl.inference.points import as_rows, as_values, shaped, whole
from gwdsl.inference.predictions import Predictions
from gwdsl.inference.recording.supports import supports
from gwdsl.inference.start import plan_and_seed, start
from gwdsl.parallel.choice import open_pool
from gwdsl.results.files import check_writable, locked
from gwdsl.results.result import Result
from gwdsl.samplers.protocol import silent
from gwdsl.simulation.pp_test.outcome import Calibration

if TYPE_CHECKING:
    from gwdsl.inference.jax.model import JaxModel


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `Model.simulate` returns."""

    model: Model  # on the new data
    truth: Mapping[str, float]  # by column, derived ones too
    data: Mapping[str, Any] = field(repr=False)  # as `data=` takes it, by the path in the model
    events: Mapping[str, np.ndarray] = field(repr=False)  # a catalogue's true event parameters


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `gwdsl.compile` returns. It is immutable, and can be pickled.

    A point maps each of `parameter_names` to a number or an array, in the field's units; other
    names are ignored. An array whose last axis follows `parameter_names` serves as well.
    """

    _checked: Checked
    _data: Mapping[str, Any] = field(default_factory=dict)  # the caller's; it is not pickled

    @property
    def parameter_names(self) -> list[str]:
        """The parameters that are sampled: neither marginalized nor pinned."""
        return list(self._checked.sampled.columns)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._checked.warnings

    def log_prior(self, point: Any) -> Any:
        """The normalized log density of the sampled parameters."""
        values, shape = as_values(point, self._checked.sampled)
        return shaped(self._checked.sampled.log_density(values, math.prod(shape)), shape)

    def log_likelihood(self, point: Any, *, exact: bool = False, seed: int | None = None) -> Any:
        """The log likelihood that the sampler uses; with `exact`, the slow exact one.

        `seed` fixes any Monte Carlo integral. By default it is the model's seed, or zero.
        """
        values, shape = as_values(point, self._checked.sampled)
        return shaped(self._likelihood(exact, seed)(values, math.prod(shape)), shape)

    def gradient(self, point: Any) -> dict[str, Any]:
        """∂ ln L / ∂ parameter for each of `parameter_names`. It is NaN where L is zero."""
        values, shape = as_values(point, self._checked.sampled)
        rows = self._gradient(values, math.prod(shape))
        columns = rows.T.reshape(rows.shape[1], *shape) if shape else rows[0].tolist()
        return dict(zip(self.parameter_names, columns, strict=True))

    def prior_transform(self, unit_cube: Any) -> dict[str, Any]:
        """Map the unit cube to parameters, so that uniform points give draws from the prior.

        A point that a `require` excludes is mapped to an allowed one, chosen pseudo-randomly.
        """
        prior = self._checked.sampled
        cube = as_rows(unit_cube, prior)
        if not ((cube >= 0) & (cube <= 1)).all():
            raise error("the unit cube's coordinates run from 0 to 1", "give such numbers")
        shape = cube.shape[:-1]
        flat = cube.reshape(math.prod(shape), cube.shape[-1])
        columns = prior.join(prior.at(flat), len(flat)).T
        return {name: shaped(x, shape) for name, x in zip(prior.columns, columns, strict=True)}

    def sample_prior(self, count: int, seed: int | None = None) -> dict[str, np.ndarray]:
        """Draws of every parameter, marginalized and derived ones too."""
        rng = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        values = self._checked.prior.draw(whole("count", count, 1), rng)
        return evaluate_columns(self._checked.columns, values, count)

    def run(
        self,
        *,
        seed: int | None = None,
        sampler: str | None = None,
        workers: int = 1,
        executor: Executor | None = None,
        scheduler: str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Sample the posterior. One seed gives one result, with any number of workers.

        Workers are local processes, an `executor`'s, or those of the Dask `scheduler` at an
        address. With a `checkpoint` file, repeating the call resumes an interrupted run.
        """
        with open_pool(workers, executor, scheduler) as pool:
            runner: Callable[..., Result] = start
            if self._checked.event_sets:
                runner = partial(start_with_events, Job(seed, sampler, False, False, EVERY))
            elif checkpoint is None:
                runner = partial(start, cached=partial(self._likelihood, False))
            if checkpoint is None:
                return runner(self._current, sampler, seed, pool, silent, None)
            check_writable(path := Path(checkpoint), overwrite=True)
            with locked(path):
                return runner(self._current, sampler, seed, pool, silent, Checkpoint(path))

    def fit(self, *, seed: int | None = None) -> Fit:
        """The best fit and its Fisher errors, with a warning if those are a poor approximation."""
        from gwdsl.inference.fitting.fisher import fit

        return fit(self._ready, self._checked.seed or 0 if seed is None else whole("seed", seed, 0))

    def explain(self) -> Explanation:
        """The compiler's choices in words, the likelihood's graph, and the model as LaTeX."""
        return Explanation(self._ready, lambda: self._fast)

    def predictions(self, result: Result, *, catalog: int = 1) -> Predictions:
        """Posterior predictions for the population, its events and its rate.

        If the model observes several catalogues, `catalog` counts them from one.
        """
        if not isinstance(result, Result):
            raise error("predictions takes a result", "give what run or gwdsl.load returned")
        return Predictions._of(self._ready, result, self._data, catalog)

    def reweight(self, result: Result) -> Result:
        """Reweight a result of another model to this one, by importance sampling."""
        from gwdsl.inference.reweighting.reweight import reweight

        if not isinstance(result, Result):
            raise error("reweight takes a result", "give what run or gwdsl.load returned")
        return reweight(self._ready, result)

    def simulate(
        self, *, seed: int | None = None, at: Mapping[str, Any] | None = None
    ) -> Simulation:
        """Data drawn from the model. `at` holds true values, and the prior gives the rest."""
        from gwdsl.simulation.simulate import simulate

        seed = secrets.randbits(32) if seed is None else whole("seed", seed, 0)
        made = simulate(self._ready, seed, at)
        return Simulation(Model(made.checked), made.truth, made.rewriting.data, made.events)

    def calibrate(
        self,
        n: int,
        *,
        seed: int | None = None,
        sampler: str | None = None,
        truth: Model | None = None,
        folder: str | os.PathLike[str] | None = None,
        workers: int = 1,
        executor: Executor | None = None,
        scheduler: str | None = None,
    ) -> Calibration:
        """Simulation-based calibration (a P-P test) with `n` trials, on data from `truth` if given.

        With a `folder`, repeating the call resumes an interrupted test.
        """
        from gwdsl.simulation.pp_test.run import calibrate
        from gwdsl.simulation.pp_test.trial_store import TrialStore
        from gwdsl.simulation.pp_test.trials import Experiment

        if not isinstance(truth, Model | None):
            raise error("truth is not a model", "give what gwdsl.compile returned")
        count, store = whole("n", n, 1), None if folder is None else TrialStore(Path(folder))
        earlier_seed = store.earlier_seed if store else None
        settings = plan_and_seed(self._checked, sampler, seed, earlier_seed)
        experiment = Experiment(self._ready, truth._checked if truth else None, *settings)
        with open_pool(workers, executor, scheduler) as pool:
            return calibrate(experiment, count, pool, store)

    def to_bilby(self) -> tuple[Any, Any]:
        """A likelihood and priors of `parameter_names`, for `bilby.run_sampler`."""
        if not find_spec("bilby"):
            raise error("bilby is not installed", "install it: pip install bilby")
        from gwdsl.inference.bilby_bridge import ModelLikelihood, priors

        centre = self.prior_transform(np.full((1, len(self.parameter_names)), 0.5))
        known = supports(self._checked.sampled, centre)
        return ModelLikelihood(self, self._checked.noise_log_evidence), priors(self, known)

    def to_jax(self) -> JaxModel:
        """The prior, the exact likelihood and the sampler's transform, as JAX functions."""
        if not find_spec("jax"):
            raise error("JAX is not installed", "install it: pip install 'gwdsl[jax]'")
        from gwdsl.inference.jax.model import JaxModel

        return JaxModel(self._ready)

    @property
    def _current(self) -> Checked:
        """With any events' results as they are now."""
        return again(self._checked) if self._checked.event_sets else self._checked

    @property
    def _ready(self) -> Checked:
        (checked := self._current).require_events()
        return checked

    def _likelihood(self, exact: bool, seed: int | None = None) -> Likelihood:
        seed = integral_seed(self._checked, seed)
        if exact not in self._latest or self._latest[exact][0] != seed:
            self._latest[exact] = seed, Likelihood.of(self._ready, exact, seed)
        return self._latest[exact][1]

    @cached_property
    def _latest(self) -> dict[bool, tuple[int, Likelihood]]:
        return {}

    @cached_property
    def _gradient(self) -> Callable[[Values, int], np.ndarray]:
        from gwdsl.inference.gradients.likelihood import Gradient

        return Gradient(self._ready, lambda: self._fast)

    @property
    def _fast(self) -> Likelihood:
        return self._likelihood(False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._checked,)

    def __repr__(self) -> str:
        name, count = self._checked.sources[0].name, len(self.parameter_names)
        return f"<gwdsl.Model {name}: {count} parameters>"

    def _repr_html_(self) -> str:
        return overview.html(self._checked)
