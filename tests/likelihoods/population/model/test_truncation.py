"""A block that reaches unphysical events, against the same density written out in full."""

import numpy as np
import pytest
from catalogs import STD, columns_at
from helpers import compiled, errors, slow_among
from scipy import stats

from gwdsl.likelihoods.population.model import draws

NAMES = ("mass_1_source", "mass_ratio", "redshift")
RNG = np.random.default_rng(0)
EVENTS = [
    dict(
        zip(
            (*NAMES, "prior"),
            RNG.uniform([15, 0.7, 0.1, 1], [30, 1, 0.5, 2], (50, 4)).T,
            strict=True,
        )
    )
    for _ in range(3)
]
PRIMARY = "mass_1_source ~ PowerLaw(-2, 5 Msun, 80 Msun)\n"
DEPTH = "redshift ~ PowerLawRedshift(1, 1)\n"
PAIRS = {
    "crossed bounds": (
        f"{PRIMARY}mass_ratio ~ PowerLaw(1, s * 10 Msun / mass_1_source, 1)\n{DEPTH}",
        f"""mass_1_source ~ PowerLaw(-2, s * 10 Msun, 80 Msun)
        mass_ratio ~ PowerLaw(1, s * 10 Msun / mass_1_source, 1)\n{DEPTH}""",
    ),
    "a weight of zero": (
        f"{PRIMARY}mass_ratio ~ Uniform(0, 1) * (mass_2_source > s * 10 Msun)\n{DEPTH}",
        f"""mass_1_source ~ PowerLaw(-2, s * 10 Msun, 80 Msun)
        mass_ratio ~ Uniform(s * 10 Msun / mass_1_source, 1)\n{DEPTH}""",
    ),
    "a standard range": (
        f"{PRIMARY}mass_ratio ~ Normal(s, 0.3)\n{DEPTH}",
        f"{PRIMARY}mass_ratio ~ Normal(s, 0.3) in [0, 1]\n{DEPTH}",
    ),
    "the lighter mass first": (
        f"mass_1_source, mass_2_source ~ iid(Uniform(s * 5 Msun, 40 Msun))\n{DEPTH}",
        f"""mass_1_source ~ Uniform(s * 5 Msun, 40 Msun) * (mass_1_source - s * 5 Msun)
        mass_2_source ~ Uniform(s * 5 Msun, mass_1_source)\n{DEPTH}""",
    ),
    "more at some redshifts": (
        f"""mass_1_source ~ Uniform((s * redshift - 1.5) * 40 Msun, 40 Msun)
        mass_ratio ~ Uniform(0, 1)\n{DEPTH}""",
        """mass_1_source ~ Uniform(0, 40 Msun)
        redshift ~ PowerLawRedshift(1, 1) / (2.5 - s * redshift)
        mass_ratio ~ Uniform(0, 1)""",
    ),
}


def text_of(lines, selection="none"):
    return f"""{STD}
        hyper s ~ Uniform(0.6, 1.2)
        population p {{ {lines} }}
        data events = posteriors(prior = column("prior", over = [{", ".join(NAMES)}]))
        observe events ~ Catalog(p, max_variance = inf, time = 1 yr)
        selection {selection}"""


def model_of(*parts):
    return compiled(text_of(*parts), data={"events": EVENTS})


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "kind", slow_among(PAIRS, lambda kind: kind in ("a weight of zero", "more at some redshifts"))
)
def test_it_is_renormalized(kind):
    loose, tight = (model_of(lines, "exp(-mass_1_source / 30 Msun)") for lines in PAIRS[kind])
    expected = columns_at(tight, exact=True, s=0.9)
    for exact in (False, True):
        found = columns_at(loose, exact=exact, s=0.9)
        for name in ("log_likelihood", "detectable_fraction", "rate_for_observed_count"):
            assert found[name] == pytest.approx(expected[name], rel=3e-5)

    drawn = []
    for seed, model in enumerate((loose, tight)):
        population, points = model._checked.terms[0].catalog.population, {"s": np.full(500, 0.9)}
        drawn.append(draws.draw(population, points, 500, np.random.default_rng(seed)))
    for name in drawn[0]:
        assert stats.ks_2samp(drawn[0][name], drawn[1][name]).pvalue > 1e-3


def test_a_block_that_loses_nothing_pays_nothing():
    lines = f"""mass_1_source ~ PowerLawPeak(3, s * 5 Msun, 80 Msun, 0.1, 30 Msun, 3 Msun, 4 Msun)
        mass_ratio ~ Pairing(1, mass_1_source, s * 5 Msun, 4 Msun)\n{DEPTH}"""
    assert not model_of(lines)._checked.terms[0].catalog.population.restrictions


def test_a_restriction_on_three_variables_is_refused():
    lines = f"""mass_1_source ~ Normal(30 Msun + redshift * 1 Msun, 3 Msun) in [5 Msun, 80 Msun]
        mass_ratio ~ Normal(s, 10 Msun / mass_1_source)\n{DEPTH}"""
    message = errors(text_of(lines), data={"events": EVENTS})
    assert "mass_ratio has no valid value" in message and "in [low, high]" in message


@pytest.mark.slow
def test_a_rate_whose_evolution_depends_on_mass():
    """Heavy and light binaries are two populations, each of which has a rate."""
    ratio = "mass_ratio ~ Uniform(0, 1)\n"
    mixed = f"""mass_1_source ~ Uniform(10 Msun, 40 Msun)\n{ratio}
        redshift ~ PowerLawRedshift(s + 2 * (mass_1_source > 25 Msun), 1)"""
    parts = [f"{PRIMARY}{ratio}redshift ~ PowerLawRedshift(s + {k}, 1)" for k in (0, 2)]
    whole, *rates = (
        columns_at(model_of(lines), s=1)["rate_for_observed_count"] for lines in (mixed, *parts)
    )
    assert whole == pytest.approx(np.mean(rates), rel=1e-4)
