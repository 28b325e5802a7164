"""The likelihood of the distance alone, from a run's samples (Thrane & Talbot 2019, appendix C.6).

    L(d | D) = Z × mean_k p(D | θ_k, d) / π(D),    p(D | θ, d) ∝ exp(κ D_k/D - ρ² D_k²/2D²) π(D, θ),

where sample k lies at D_k, with κ = ⟨d, h⟩ and ρ² = ⟨h, h⟩. Its θ holds detector-frame masses.
"""

import numpy as np

from gwdsl.distributions.weights import resample
from gwdsl.graph.backends.interpreter import Interpreter, rows_of, value_of
from gwdsl.graph.nodes import Node, constant
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.likelihoods.posterior import WeightedSamples
from gwdsl.likelihoods.strain.marginalization.detector_frame import DetectorFrame
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import TabulatedPrior

_SAMPLES = 2000
_MIN_POINTS, _MAX_POINTS = 200, 2000
_REACH = 5.0  # in standard deviations of one sample's distance


def distance_likelihood(
    distance: Node, marginals: Marginals, frame: DetectorFrame | None, posterior: WeightedSamples
) -> dict[str, list[float]]:
    """The `marginals` hold the integral over the distance, whether or not the run used it."""
    prior, rows = marginals.distance, resample(posterior.weights, _SAMPLES, posterior.rng)
    assert prior
    samples, statistics = rows_of(posterior.values, rows), posterior.statistics
    samples = frame.converted(samples) if frame else samples
    (own,) = Interpreter(optimize([prior.coordinate]))(samples, _SAMPLES)
    rho, m = (
        statistics[f"network_{kind}_snr"][rows, None] for kind in ("optimal", "matched_filter")
    )

    # Midpoints of equal cells in ln D, fine enough to resolve the loudest sample.
    width = 1 / max(m.max(), 1)
    reach = _REACH / max(np.median(m), 1)
    low, high = max(own.min() - reach, prior.edges[0]), min(own.max() + reach, prior.edges[-1])
    count = int(np.clip(2 * (high - low) / width, _MIN_POINTS, _MAX_POINTS))
    v = low + (high - low) * (np.arange(count) + 0.5) / count
    y = rho * np.exp(own[:, None] - v)
    priors = [TabulatedPrior.of(each).log_density(v) for each in marginals.distance_panels(samples)]
    logs = m * y - y * y / 2 + np.array(priors)
    weights = np.exp(logs - np.nan_to_num(logs.max(axis=1, keepdims=True), neginf=0))
    density = np.mean(weights / (weights.sum(axis=1, keepdims=True) + 1e-300), axis=0)
    prior_mass = np.exp(prior.log_density(v)) * (high - low) / count
    known = prior_mass > 0
    middle = value_of(bind(distance, {prior.name: constant(prior.reference)}))
    return {
        "luminosity_distance": (middle * np.exp(v[known])).tolist(),
        "likelihood_over_evidence": (density[known] / prior_mass[known]).tolist(),
    }
