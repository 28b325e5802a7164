"""The likelihood of the distance alone, from a run's samples (Thrane & Talbot 2019, appendix C.6).

    L(d | D) = Z × mean_k p(D | θ_k, d) / π(D),    p(D | θ, d) ∝ exp(κ D_k/D - ρ² D_k²/2D²) π(D, θ),

where sample k lies at D_k, with κ = ⟨d, h⟩ and ρ² = ⟨h, h⟩. Its θ holds detector-frame masses.
"""

from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.distributions.weights import resample
from gwdsl.errors import ModelError
from gwdsl.graph.interpreter import rows_of, value_of
from gwdsl.graph.nodes import constant
from gwdsl.graph.passes import bind
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.likelihoods.strain.panels import Pieces
from gwdsl.likelihoods.strain.term import StrainTerm
from gwdsl.samplers.protocol import Chain

_SAMPLES = 2000
_FEWEST_POINTS, _MOST_POINTS = 200, 2000
_REACH = 5.0  # standard deviations of one sample's distance


def distance_likelihood(
    checked: Checked, complete: Values, statistics: Values, chain: Chain, rng: np.random.Generator
) -> dict[str, Any]:
    """Nothing, unless the distance is a parameter that could be marginalized."""
    strains = [each for each in checked.terms if isinstance(each, StrainTerm)]
    names = {"luminosity_distance", "redshift"}.intersection(checked.prior.columns)
    if len(strains) != 1 or len(names) != 1:
        return {}
    try:
        integrals = checked.integrals
        integrals = integrals if names <= {*integrals.names} else integrals.over(names)
    except ModelError:
        return {}
    (term,) = (each for each in integrals.terms if isinstance(each, StrainTerm))
    line, rows = term.marginals.distance, resample(chain.weights, _SAMPLES, rng)
    assert line and term.distance is not None
    samples = rows_of(complete, rows)
    samples = integrals.frame.restated(samples) if integrals.frame else samples
    own = evaluate_all({"": line.coordinate}, samples, _SAMPLES)[""]
    rho, m = (
        statistics[f"network_{kind}_snr"][rows, None] for kind in ("optimal", "matched_filter")
    )

    # The middles of even cells in ln D, which resolve the sharpest sample.
    width = 1 / max(m.max(), 1)
    reach = _REACH / max(np.median(m), 1)
    low, high = max(own.min() - reach, line.edges[0]), min(own.max() + reach, line.edges[-1])
    count = int(np.clip(2 * (high - low) / width, _FEWEST_POINTS, _MOST_POINTS))
    v = low + (high - low) * (np.arange(count) + 0.5) / count
    y = rho * np.exp(own[:, None] - v)
    priors = [Pieces.of(each).log_density(v) for each in term.marginals.distance_panels(samples)]
    logs = m * y - y * y / 2 + np.array(priors)
    shares = np.exp(logs - np.nan_to_num(logs.max(axis=1, keepdims=True), neginf=0))
    posterior = np.mean(shares / (shares.sum(axis=1, keepdims=True) + 1e-300), axis=0)
    prior = np.exp(line.log_density(v)) * (high - low) / count
    known = prior > 0
    middle = value_of(bind(term.distance, {line.name: constant(line.reference)}))
    curve = {
        "luminosity_distance": (middle * np.exp(v[known])).tolist(),
        "likelihood_over_evidence": (posterior[known] / prior[known]).tolist(),
    }
    return {"distance_likelihood": curve}
