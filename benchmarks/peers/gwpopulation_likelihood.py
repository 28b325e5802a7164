"""GWPopulation's version of cases/gwtc3.gw, compiled by JAX: its cost and its values, as JSON.

    pip install gwpopulation==1.4.0 jax
    python benchmarks/peers/gwpopulation_likelihood.py DATA

The calls are timed after compilation, in double precision. populations.py confines JAX to one core.
"""

import argparse
import json
from pathlib import Path
from time import process_time

import gwpopulation
import pandas
from gwpopulation.conversions import mu_var_max_to_alpha_beta_max
from gwpopulation.experimental.jax import JittedLikelihood
from gwpopulation.hyperpe import HyperparameterLikelihood, Model
from gwpopulation.vt import ResamplingVT

INJECTIONS_DRAWN = 73_280_198
MAX_VARIANCE = 4  # version 1.4.0 compares `maximum_uncertainty` with the variance, not its root
REPEATS = 5
NAMES = {"mass_1_source": "mass_1", "kappa": "lamb", "xi": "xi_spin", "sigma_tilt": "sigma_spin"}


def read(path: Path) -> pandas.DataFrame:
    """A table, under GWPopulation's names."""
    return pandas.read_csv(path).rename(columns=NAMES)


def new_model() -> Model:
    """The events and the injections need one each, since the mass model keeps an interpolant."""
    models = gwpopulation.models
    factors = [
        models.mass.SinglePeakSmoothedMassDistribution(mmin=2, mmax=100),
        models.spin.iid_spin_magnitude_beta,
        models.spin.iid_spin_orientation_gaussian_isotropic,
        models.redshift.PowerLawRedshift(z_max=1.9, cosmo_model="Planck15"),
    ]
    return Model(factors, cache=False)  # JAX cannot compile the cache


def build(catalogue: Path) -> JittedLikelihood:
    posteriors = list(map(read, sorted((catalogue / "events").glob("*.csv"))))
    injections = read(catalogue / "injections.csv")
    arrays = {name: injections[name].to_numpy() for name in injections}
    selection = ResamplingVT(
        new_model(),
        arrays | {"total_generated": INJECTIONS_DRAWN},
        len(posteriors),
        enforce_convergence=False,  # the cut is on the variance of ln L, as in gwtc3.gw
    )
    return JittedLikelihood(
        HyperparameterLikelihood(
            posteriors, new_model(), selection_function=selection, maximum_uncertainty=MAX_VARIANCE
        )
    )


def measure(data: Path) -> dict[str, object]:
    gwpopulation.set_backend("jax")
    likelihood = build(data / "data" / "gwtc3")
    rows = read(data / "cases" / "gwtc3_points.csv")
    alpha, beta, _ = mu_var_max_to_alpha_beta_max(rows.pop("mu_chi"), rows.pop("var_chi"), 1)
    points = rows.assign(alpha_chi=alpha, beta_chi=beta, amax=1.0, mu_spin=1.0).to_dict("records")
    values = [likelihood.log_likelihood_ratio(point) for point in points]  # compiles it
    start = process_time()
    for _ in range(REPEATS):
        for point in points:
            likelihood.log_likelihood_ratio(point)  # returns a float, so JAX has finished
    seconds = (process_time() - start) / (REPEATS * len(points))
    return {"call_seconds": seconds, "log_likelihoods": values}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    print(json.dumps(measure(parser.parse_args().data)))
