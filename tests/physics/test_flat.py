"""Any flat cosmology, against astropy."""

import numpy as np
import pytest
from astropy import cosmology as astropy
from helpers import compiled, errors, value

H0 = "70 km s^-1 Mpc^-1"
STATED = {
    f"Flat(hubble_rate = wcdm(redshift, {H0}, 0.3, -0.6))": astropy.FlatwCDM(70, 0.3, w0=-0.6),
    f"Flat(w0wa(redshift, {H0}, 0.25, -1.2, 0.8))": astropy.Flatw0waCDM(70, 0.25, w0=-1.2, wa=0.8),
    f"FlatLambdaCDM({H0}, 0.4)": astropy.FlatLambdaCDM(70, 0.4),
    "Planck15": astropy.Planck15,
}


def drawn(cosmology, line):
    text = f'import "std/cosmologies.gw"\ncosmology {cosmology}\nparam {line}\n'
    text += "let age = lookback_time(redshift) / 1 Gyr\nlet expansion = hubble_rate(redshift)"
    return compiled(text).sample_prior(40, seed=0)


@pytest.mark.parametrize("text", STATED)
def test_distances_times_and_rates(text):
    known = STATED[text]
    for line in (
        "redshift ~ LogUniform(1e-3, 30)",
        "luminosity_distance ~ LogUniform(5 Mpc, 200 Gpc)",
    ):
        found = drawn(text, line)
        z = found["redshift"]
        assert found["luminosity_distance"] == pytest.approx(
            known.luminosity_distance(z).value, 1e-7
        )
        assert found["age"] == pytest.approx(known.lookback_time(z).value, 1e-7)
        assert found["expansion"] == pytest.approx(known.H(z).value, 1e-7)


@pytest.mark.parametrize("xi", [0.35, 5])
def test_the_ratio_changes_distances_and_not_volumes(xi):
    stated = f"Flat(wcdm(redshift, {H0}, 0.3, -1), xi_ratio(redshift, {xi}, 2))"
    known, found = (
        astropy.FlatLambdaCDM(70, 0.3),
        drawn(stated, "luminosity_distance ~ LogUniform(1 Mpc, 50 Gpc)"),
    )
    z = found["redshift"]
    light = known.luminosity_distance(z).value
    assert found["luminosity_distance"] == pytest.approx(
        light * (xi + (1 - xi) / (1 + z) ** 2), 1e-7
    )
    assert found["comoving_distance"] == pytest.approx(light / (1 + z), 1e-7)
    preamble = f'import "std/cosmologies.gw"\ncosmology {stated}'
    share = float(known.comoving_volume(1) / known.comoving_volume(2))
    assert value("cdf(UniformComovingVolume(0, 2), 1)", preamble) == pytest.approx(share, 1e-7)
    ends = [
        float(known.luminosity_distance(z).value) * (xi + (1 - xi) / (1 + z) ** 2) for z in (1, 2)
    ]
    by_distance = f"cdf(UniformComovingVolume(0 Mpc, {ends[1]} Mpc), {ends[0]} Mpc)"
    assert value(by_distance, preamble) == pytest.approx(share, 1e-6)


def test_an_expansion_with_a_jump():
    found = drawn(f"Flat({H0} * (if redshift < 0.5 then 1 else 2))", "redshift ~ Uniform(0, 3)")
    expected = 299792.458 / 70 * np.minimum(found["redshift"], 0.25 + found["redshift"] / 2)
    assert found["comoving_distance"] == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize(
    "text, message",
    [
        (f"{H0} * (1 + redshift), 1 / (1 + redshift)^a",
         "must be rising up to redshift 10, and is not at a ="),
        (f"{H0} * (1 + redshift), 1 / (1 + redshift)^3",
         "2:52: error: the luminosity distance must be rising"),
        (f"{H0} * (1 + redshift), 1 - redshift", "distance_ratio must be positive"),
        (f"{H0} * sqrt(1 - a * redshift)", "hubble_rate must be positive"),
        ("70 * (1 + redshift)", "hubble_rate needs its unit"),
        (H0, "does not depend on redshift"),
        (f"{H0} * (1 + redshift), 1 Mpc", "expected a pure number"),
        ("hubble_rate(redshift)", "depends on itself"),
    ],
)  # fmt: skip
def test_bad_input(text, message):
    rest = "param redshift ~ Uniform(0, 1)\nlet b = a"
    assert message in errors(f"param a ~ Uniform(0, 3)\ncosmology Flat({text})\n{rest}")
