"""A run: sample, check the fast path, reconstruct, and record."""

import platform
import time
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gwdsl.compiler.checker import Checked
from gwdsl.distributions.prior import Values
from gwdsl.inference import verification
from gwdsl.inference.likelihood import Likelihood, evaluate_all, rows_of
from gwdsl.inference.target import CubeTarget
from gwdsl.results.result import Result
from gwdsl.samplers.protocol import Chain, Progress, resample
from gwdsl.samplers.settings import Dynesty, Settings
from gwdsl.samplers.workers import shared
from gwdsl.version import __version__

_DIRECT_DRAWS = 10_000
_NEGLIGIBLE_WEIGHT = 1e-7  # all told, of the samples that are not kept
_FEW_SAMPLES = 400
_LIBRARIES = ("numpy", "scipy", "numba", "lalsuite", "dynesty", "emcee", "h5py")


def run(
    checked: Checked,
    likelihood: Likelihood,
    settings: Settings,
    seed: int,
    workers: int,
    progress: Progress,
) -> Result:
    began = time.perf_counter()
    sampling, checking, finishing = np.random.default_rng(seed).spawn(3)
    prior = checked.sampled
    maps = next(filter(None, (term.coordinates(prior) for term in checked.terms)), [])
    checks: list[dict[str, Any]] = []
    while True:
        target = CubeTarget(prior, likelihood, maps)
        chain = _trimmed(_sample(target, settings, workers, sampling, progress))
        values = target.values(chain.cube)
        if not likelihood.reference:
            break
        progress("Checking the fast path", None, "")
        errors = verification.measure(chain, values, likelihood.reference, checking)
        checks.append({"method": likelihood.method, **errors, "action": "accepted"})
        if errors["rms_error"] <= verification.NEGLIGIBLE:
            break
        if errors["scatter"] <= verification.CORRECTABLE or len(checks) > 1:
            progress("Reweighting to the exact likelihood", None, "")
            chain, checks[-1]["action"] = (
                verification.reweighted(chain, values, likelihood.reference),
                "reweighted",
            )
            break
        progress("Refining the fast path", None, "")
        rows = resample(_weights(chain), 64, checking)
        posterior = rows_of(values, rows)
        posterior |= likelihood.reconstruct(posterior, len(rows), checking)
        likelihood, checks[-1]["action"] = Likelihood.fast(checked, posterior), "refined"

    progress("Finishing", None, "")
    complete = values | likelihood.reconstruct(values, len(chain.cube), finishing)
    columns = _columns(checked, likelihood, complete, chain)
    typical = rows_of(complete, resample(_weights(chain), 500, checking))
    chain = replace(
        chain, problems=(*chain.problems, *verification.beyond_reach(checked.prior, typical, 500))
    )
    diagnostics = {**chain.diagnostics, "fast_path": checks, "seconds": time.perf_counter() - began}
    return _result(
        checked, columns, replace(chain, diagnostics=diagnostics), settings, seed, finishing
    )


def _sample(
    target: CubeTarget,
    settings: Settings,
    workers: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Chain:
    if not any(each.log_likelihood.inputs for each in target.likelihood.evaluations):
        # The posterior is the prior, and the evidence is the one value of L.
        cube = target.draw(_DIRECT_DRAWS, rng)
        value = float(target.log_likelihood(cube[:1])[0])
        if value > -np.inf:
            return Chain(
                cube, np.full(len(cube), value), np.zeros(len(cube)), len(cube), value, 0.0
            )
    if isinstance(settings, Dynesty):
        from gwdsl.samplers.nested import run_dynesty

        sampler = partial(run_dynesty, settings=settings)
    else:
        from gwdsl.samplers.ensemble import run_emcee

        sampler = partial(run_emcee, settings=settings)
    # Threads would cost more than they save on these small matrices, and change their rounding.
    with shared(target, workers) as together, threadpool_limits(1):
        return sampler(together, rng=rng, progress=progress)


def _weights(chain: Chain) -> np.ndarray:
    weights = np.exp(chain.log_weights - chain.log_weights.max())
    return weights / weights.sum()


def _trimmed(chain: Chain) -> Chain:
    weights = _weights(chain)
    order = np.argsort(weights, kind="stable")
    rows = np.sort(order[np.cumsum(weights[order]) > _NEGLIGIBLE_WEIGHT])
    return replace(
        chain,
        cube=chain.cube[rows],
        log_likelihood=chain.log_likelihood[rows],
        log_weights=chain.log_weights[rows],
    )


def _columns(checked: Checked, likelihood: Likelihood, complete: Values, chain: Chain) -> Values:
    count = len(chain.cube)
    return {
        **evaluate_all(
            {name: column.node for name, column in checked.columns.items()}, complete, count
        ),
        **likelihood.statistics(complete, count),
        "log_likelihood": chain.log_likelihood,
        "log_prior": np.array(checked.sampled.log_density(complete, count)),
    }


def _result(
    checked: Checked,
    columns: Values,
    chain: Chain,
    settings: Settings,
    seed: int,
    rng: np.random.Generator,
) -> Result:
    weights, problems = _weights(chain), list(chain.problems)
    if chain.n_effective < _FEW_SAMPLES:
        problems.append(
            f"there are only {chain.n_effective:.0f} effective samples, too few to place the ends "
            "of an interval; raise the sampler's settings"
        )
    fraction, fraction_error = checked.sampled.fraction
    provenance = {
        "sources": [{"name": source.name, "text": source.text} for source in checked.sources],
        "constants": dict(checked.constants),
        "data_sha256": dict(checked.data_hashes),
        "marginalized": list(checked.marginalized),
        "cosmology": checked.cosmology.numbers(),
        "sampler": {"name": settings.name, **asdict(replace(settings, seed=seed))},
        "seed": seed,
        "versions": {
            "gwdsl": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    return Result(
        weighted_samples=columns,
        weights=weights,
        equal_weight_rows=resample(weights, max(1, int(chain.n_effective)), rng),
        parameter_names=list(checked.prior.columns),
        units={
            name: checked.columns[name].unit if name in checked.columns else "" for name in columns
        },
        labels={name: column.label for name, column in checked.columns.items() if column.label},
        injected=_injected(checked),
        log_evidence=chain.log_evidence,
        log_evidence_error=chain.log_evidence_error,
        log_noise_evidence=checked.noise_log_evidence,
        n_effective=float(chain.n_effective),
        converged=not problems,
        warnings=[*problems, *(f"{each.place}: {each.message}" for each in checked.warnings)],
        diagnostics={
            **chain.diagnostics,
            "prior_fraction": fraction,
            "prior_fraction_error": fraction_error,
        },
        provenance=provenance,
    )


def _injected(checked: Checked) -> dict[str, float]:
    known = {name: np.array([value]) for name, value in checked.injected.items()}
    nodes = {name: column.node for name, column in checked.columns.items()}
    # A derived column holds a pinned parameter's value, which need not be the true one.
    names = nodes.keys() if known.keys() <= nodes.keys() else nodes.keys() & known.keys()
    truths = {
        name: nodes[name] for name in nodes if name in names and nodes[name].inputs <= known.keys()
    }
    return {name: float(value[0]) for name, value in evaluate_all(truths, known, 1).items()}
