"""More samples of an event, drawn where the fitted population puts its weight.

They are importance samples of the event's own posterior: each has the weight L / q, and their mean
is the evidence. So Z Σ w π(θ | Λ) / π(θ) / Σ w is an unbiased estimate for every population, and
only its variance depends on the one that q was fitted to.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.population.recycled_results import as_dataset
from gwdsl.compiler.templates.results import MORE_SAMPLES
from gwdsl.compiler.templates.rows import Row
from gwdsl.distributions.fitted import DefensiveMixture
from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.weights import effective_count, resample
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import Node
from gwdsl.graph.sample_sum import SampleEvaluator
from gwdsl.inference import verification
from gwdsl.inference.batched_target import BatchedTarget, DescribingTarget
from gwdsl.inference.catalogs.each import Template
from gwdsl.inference.likelihood import Likelihood, evaluate_columns
from gwdsl.inference.plan import plan_for
from gwdsl.inference.points import values_in
from gwdsl.inference.recording.result import record
from gwdsl.inference.run import CUBE
from gwdsl.inference.target import CubeTarget
from gwdsl.likelihoods.population.recycling.sample_weights import recycle
from gwdsl.likelihoods.population.recycling.unmodelled import Partition
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.term import cube_maps
from gwdsl.parallel.batches import Batches
from gwdsl.parallel.pool import Pool
from gwdsl.results.files import make_folder
from gwdsl.results.result import Result, load
from gwdsl.samplers import importance
from gwdsl.samplers.protocol import Chain
from gwdsl.text import read_bytes

_POINTS, _GUIDES = 200, 40  # of the hyper-posterior: for the variances, and to guide the draws
_LEVEL = 0.9  # the quantile over the hyper-posterior at which a variance is taken
_NEAR_CUT = {_LEVEL: 0.5, 0.99: 0.8}  # by quantile, the fraction of max_variance that is too near
_MATTERS = 0.15  # of max_variance, for the events' part
_STEP = 2.0  # of a guide beyond the hyper-posterior, in differences between its samples
_GAIN = 10.0  # the factor by which the events' part is meant to fall
_ROUND, _MAX_CALLS, _MAX_COSTLY_CALLS = 4000, 100_000, 60_000
_FOR_ALL = 1250  # effective samples by their own weight, to serve any other population
_PROBES = 64


@dataclass(frozen=True, eq=False)
class Guide:
    """The population, as one event's samples see it."""

    log_weight: Node
    partition: Partition
    fixed: Values  # the event's own data, and any other column that the samples do not give
    points: Values  # of the hyper-posterior

    def log_weights(self, checked: Checked, columns: Values, name: str) -> np.ndarray:
        """ln π(θ | Λ) / π(θ), up to a constant: of shape (points, samples)."""
        dataset = as_dataset(name, name, columns, None, checked.prior, 1.0, checked.cosmology)
        own = recycle(dataset, self.partition).columns
        count = len(next(iter(own.values())))
        own = {key: np.repeat(x, count) for key, x in self.fixed.items()} | own
        evaluate = SampleEvaluator([self.log_weight], frozenset(own))
        points = (rows_of(self.points, slice(i, i + 1)) for i in range(_GUIDES))
        return np.fmax([evaluate(own, point)[0] + np.log(count) for point in points], -1e30)


class Request(NamedTuple):
    template: Template
    row: Row
    latest: Path  # the result whose samples are too few
    guide: Guide
    gain: float  # in its effective samples under the population
    seed: int


class Needs(NamedTuple):
    variance: float  # of ln L, from the events that gwdsl has run
    requests: list[Request]


def needs(checked: Checked, result: Result, seed: int) -> Needs:
    """The events that bring the variance near its cut; or near one, if there is no cut."""
    rows = np.resize(result.equal_weight_rows, _POINTS)
    points = rows_of(values_in(result.weighted_samples, checked.prior, len(result.weights)), rows)
    made = {origin: (x, row) for x in checked.event_sets for origin, row in x.origins.items()}
    requests, median, guides = [], 0.0, _widened(points, checked.prior)
    for term in (each for each in checked.terms if isinstance(each, CatalogTerm)):
        catalog, limit = term.catalog, term.max_variance if term.max_variance < 1e300 else 1.0
        own = [index for index, origin in enumerate(catalog.origins) if origin in made]
        variances, whole = Interpreter(term.variances())(points, _POINTS)
        events = (variances := np.nan_to_num(variances[:, own])).sum(axis=1)
        median += float(np.median(events))
        high, share = np.quantile([np.nan_to_num(whole), events], [*_NEAR_CUT], axis=1).T / limit
        if not ((high > [*_NEAR_CUT.values()]) & (share > _MATTERS)).any():
            continue
        each = np.quantile(variances, _LEVEL, axis=0)
        for index, gain in zip(own, each / _level_for(each, each.sum() / _GAIN), strict=True):
            if gain > 1:
                (events_set, row), first = (
                    made[catalog.origins[index]],
                    catalog.events.bounds[index],
                )
                template = Template(events_set.template, events_set.extras, events_set.folder)
                fixed = rows_of(catalog.events.columns, slice(first, first + 1))
                guide = Guide(catalog.log_weight, catalog.partition, fixed, guides)
                requests.append(
                    Request(template, row, Path(catalog.origins[index]), guide, max(gain, 2), seed)
                )
    return Needs(median, requests)


def _widened(points: Values, prior: Prior) -> Values:
    """Half reach beyond this posterior, which the cut or the noise may have narrowed."""
    near = prior.join(points, _POINTS)
    far = near + _STEP * (np.roll(near, 1, axis=0) - np.roll(near, 2, axis=0))
    far = far[prior.log_density(prior.split(far), _POINTS) > -np.inf]
    return prior.split(np.r_[far[: _GUIDES // 2], near][:_GUIDES])


def _level_for(variances: np.ndarray, total: float) -> float:
    """The cap on each variance at which they add up to `total`."""
    caps = np.r_[0, np.sort(variances)]
    return float(np.interp(total, np.minimum(variances, caps[:, None]).sum(axis=1), caps))


def draw(requests: Sequence[Request], pool: Pool) -> Iterator[tuple[Request, Exception | None]]:
    """Each request's samples are saved, and it is given back with any failure."""
    if not pool.local:
        requests = [
            x._replace(template=x.template.for_workers(pool), latest=x.latest.absolute())
            for x in requests
        ]
    return pool.each(_drawn_and_saved, None, requests)


def _drawn_and_saved(_: None, request: Request) -> None:
    template, row, latest = request.template, request.row, load(request.latest)
    with threadpool_limits(1):
        result = enlarged(template.compiled(row), latest, request)
    first = hashlib.sha256(read_bytes(template.output(row))).hexdigest()
    origin = {key: latest.provenance[key] for key in ("identity", "inputs", "sampler")}
    result = replace(result, provenance={**result.provenance, **origin, "drawn_for": first})
    make_folder(folder := template.folder / MORE_SAMPLES)
    result.save(folder / f"{row.name}.h5", overwrite=True)


def enlarged(checked: Checked, old: Result, request: Request) -> Result:
    """New samples in place of the `old` ones, which have shaped q and so cannot be among them."""
    rng = np.random.default_rng([request.seed, *request.row.name.encode()])
    likelihood, size = Likelihood.fast(checked, request.seed), len(old.weights)
    rows = resample(old.weights, _PROBES, rng)
    probes = rows_of(values_in(old.weighted_samples, checked.sampled, size), rows)
    likelihood = likelihood.refined(probes | likelihood.reconstruct(probes, _PROBES, rng), False)
    whole = CubeTarget(checked.sampled, likelihood, cube_maps(checked.terms, checked.sampled))

    with np.errstate(divide="ignore"):
        logs = np.log(old.weights) + (old.log_evidence or 0.0)
    posterior = Chain(
        old.exhibits[CUBE]["points"], old.weighted_samples["log_likelihood"], logs, old.n_effective
    )
    ratios = [request.guide.log_weights(checked, dict(old.weighted_samples), request.row.name)]
    guides, rounds, calls = _guided([posterior], ratios), list[_Round](), 0
    goal = request.gain * guides[0].n_effective
    broad = importance.proposal([posterior], whole.periodic, rng)
    max_calls = _MAX_COSTLY_CALLS if whole.costly else _MAX_CALLS
    while calls < max_calls:
        narrow = importance.proposal([guides[0], *guides[1:][-3:]], whole.periodic, rng)
        fractions = np.r_[0.7 * narrow.fractions, 0.3 * broad.fractions]
        density = DefensiveMixture(narrow.size, [*narrow.parts, *broad.parts], fractions)
        count = int(np.clip(calls // 2, _ROUND, 10 * _ROUND))
        rounds.append(latest := _round(whole, density, count, rng))
        columns = evaluate_columns(checked.columns, latest.complete, len(latest.chain.cube))
        columns |= _scalars(latest.statistics)
        ratios.append(request.guide.log_weights(checked, columns, request.row.name))
        guides = _guided([posterior, *(each.chain for each in rounds)], ratios)
        calls += count
        guided, plain = importance.joined(guides[1:]), importance.joined([x.chain for x in rounds])
        if guided.n_effective >= goal and plain.n_effective >= _FOR_ALL:
            break
    return _result(checked, whole, rounds, guides[1:], calls, old, request.seed, rng)


def _guided(chains: Sequence[Chain], ratios: Sequence[np.ndarray]) -> list[Chain]:
    """Weighted by the event's posterior under the population, averaged over the guiding points."""
    pairs = [(chain, x + chain.log_weights) for chain, x in zip(chains, ratios, strict=True)]
    scales = logsumexp([logsumexp(x, axis=1, keepdims=True) for _, x in pairs], axis=0)
    # A population that excludes the event has no posterior to follow.
    scales[scales < -1e20] = np.inf
    logs = ((chain, logsumexp(x - scales, axis=0)) for chain, x in pairs)
    return [replace(chain, log_weights=x, n_effective=effective_count(x)) for chain, x in logs]


def _scalars(statistics: Values) -> Values:
    return {name: x for name, x in statistics.items() if not name.startswith("#")}


class _Round(NamedTuple):
    """The draws that have any weight."""

    chain: Chain
    complete: Values
    statistics: Values


def _round(
    whole: CubeTarget, density: DefensiveMixture, count: int, rng: np.random.Generator
) -> _Round:
    describing = DescribingTarget(whole, Batches(), rng=rng)
    plain = BatchedTarget(whole, describing.batches)
    free = whole.likelihood.describes_freely
    chain = importance.weighted_draws(describing if free else plain, density, count, rng)
    rows = np.flatnonzero(chain.log_weights > chain.log_weights.max() - 60)
    values = plain.values(chain := chain.only(rows, chain.log_weights[rows]))
    drawn, statistics = describing.description(chain.cube) or plain.describe(values, len(rows), rng)
    return _Round(chain, values | drawn, statistics)


def _result(
    checked: Checked,
    whole: CubeTarget,
    rounds: Sequence[_Round],
    guides: Sequence[Chain],
    calls: int,
    old: Result,
    seed: int,
    rng: np.random.Generator,
) -> Result:
    def joined(parts: Sequence[Mapping[str, np.ndarray]]) -> Values:
        return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}

    chain = importance.joined([each.chain for each in rounds])
    wanted = importance.joined(guides).log_weights
    evidence = float(logsumexp(chain.log_weights) - np.log(calls) - whole.log_fraction)
    problems = () if old.converged else ("the run that these samples add to had not converged",)
    error, likelihood = chain.n_effective**-0.5, whole.likelihood
    chain = replace(chain, log_evidence=evidence, log_evidence_error=error, problems=problems)
    complete = joined([each.complete for each in rounds])
    statistics = joined([each.statistics for each in rounds])
    # The approximation must hold where the population looks, as well as on the posterior.
    chain = verification.verified(chain, likelihood, complete, rng, softmax(wanted) + chain.weights)
    if likelihood.random:
        chain = verification.with_integration_error(chain, statistics)
    chain = replace(chain, diagnostics=chain.diagnostics | {"likelihood_calls": calls})
    sampler = plan_for(checked).sampler
    result = record(checked, likelihood, complete, statistics, chain, sampler, seed, rng)
    return replace(result, exhibits={**result.exhibits, CUBE: {"points": chain.cube}})
