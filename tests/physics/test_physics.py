"""Cosmology against astropy, detectors against LAL, and conversions by other routes."""

from itertools import combinations

import astropy.cosmology
import lal
import lalsimulation
import numpy as np
import pytest
from helpers import compiled, on_arrays, value
from hypothesis import given
from hypothesis import strategies as st

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import constant
from gwdsl.physics.conversions import RULES, derive, log_jacobian
from gwdsl.physics.cosmology import COSMOLOGIES
from gwdsl.physics.detectors import detector_array
from gwdsl.physics.names import MASSES, STANDARD
from gwdsl.physics.noise_curves import design_curves, design_psd
from gwdsl.physics.waveforms import ALIGNED, COMMON, PRECESSING, TIDAL, Grid, Waveform, approximant

PLANCK = COSMOLOGIES["Planck15"]
REFERENCES = {
    "Planck15": astropy.cosmology.Planck15,
    "Planck18": astropy.cosmology.Planck18,
    "Planck15_LAL": astropy.cosmology.FlatLambdaCDM(67.90, 0.3065),
}


@pytest.mark.parametrize("name", COSMOLOGIES)
def test_cosmology_matches_astropy(name):
    ours, theirs, z = COSMOLOGIES[name], REFERENCES[name], np.geomspace(1e-6, 300, 30)
    distance = theirs.luminosity_distance(z).value
    np.testing.assert_allclose(on_arrays(ours.luminosity_distance, z), distance, rtol=1e-7)
    np.testing.assert_allclose(on_arrays(ours.redshift, distance), z, rtol=1e-7)
    volume = 4 * np.pi * theirs.differential_comoving_volume(z).value
    np.testing.assert_allclose(on_arrays(ours.differential_volume, z), volume, rtol=1e-6)


def test_each_model_keeps_its_own_cosmology():
    stated = {"": REFERENCES["Planck15"], "cosmology Planck15_LAL": REFERENCES["Planck15_LAL"]}
    stated["cosmology FlatLambdaCDM(50 km s^-1 Mpc^-1, 1)"] = astropy.cosmology.FlatLambdaCDM(50, 1)
    for statement, reference in stated.items():
        distance = value("luminosity_distance", f"let redshift = 1\n{statement}")
        assert distance == pytest.approx(reference.luminosity_distance(1).value)


def binary(m1, q, z=0.3):
    """Every standard name of one binary, by formulas written apart from the registry's."""
    m2, a, tilt, tides = m1 * q, (0.7, 0.4), (0.6, 2.0), (300.0, 700.0)
    whole = m1 + m2
    masses = dict(zip(MASSES, (m1, m2, (m1 * m2) ** 0.6 / whole**0.2, whole), strict=True))
    names = {**masses, **{f"{name}_source": mass / (1 + z) for name, mass in masses.items()}}
    names |= {"mass_ratio": q, "symmetric_mass_ratio": m1 * m2 / whole**2, "redshift": z}
    for i in (0, 1):
        names |= {
            f"a_{i + 1}": a[i],
            f"tilt_{i + 1}": tilt[i],
            f"cos_tilt_{i + 1}": np.cos(tilt[i]),
        }
        names |= {
            f"chi_{i + 1}": a[i] * np.cos(tilt[i]),
            f"chi_{i + 1}_in_plane": a[i] * np.sin(tilt[i]),
        }
        names[f"lambda_{i + 1}"] = tides[i]
    names["chi_eff"] = (m1 * names["chi_1"] + m2 * names["chi_2"]) / whole
    across = (
        (2 + 1.5 * q) * m1**2 * names["chi_1_in_plane"],
        (2 + 1.5 / q) * m2**2 * names["chi_2_in_plane"],
    )
    names["chi_p"] = max(across) / ((2 + 1.5 * q) * m1**2)
    tidal = (m1 + 12 * m2) * m1**4 * tides[0] + (m2 + 12 * m1) * m2**4 * tides[1]
    names["lambda_tilde"] = 16 / 13 * tidal / whole**5
    eta, delta = names["symmetric_mass_ratio"], (m1 - m2) / whole
    names["delta_lambda_tilde"] = 0.5 * (
        delta * (1 - 13272 / 1319 * eta + 8944 / 1319 * eta**2) * sum(tides)
        + (1 - 15910 / 1319 * eta + 32850 / 1319 * eta**2 + 3380 / 1319 * eta**3)
        * (tides[0] - tides[1])
    )
    names["comoving_distance"] = REFERENCES["Planck15"].comoving_distance(z).value
    names["luminosity_distance"] = (1 + z) * names["comoving_distance"]
    return names | {
        "dec": -0.4,
        "sin_dec": np.sin(-0.4),
        "theta_jn": 2.0,
        "cos_theta_jn": np.cos(2.0),
    }


@given(st.floats(1, 200), st.floats(0.02, 0.98))
def test_every_rule_holds(m1, q):
    names = binary(m1, q)
    for rule in RULES:
        arguments = [PLANCK] * rule.cosmological + [constant(names[need]) for need in rule.needs]
        assert value_of(rule.formula(*arguments)) == pytest.approx(names[rule.target], rel=1e-6), (
            rule
        )
        assert {rule.target, *rule.needs} <= STANDARD.keys()


PAIRS = [*combinations([*MASSES, "mass_ratio"], 2), ("chirp_mass", "symmetric_mass_ratio")]


@pytest.mark.parametrize("pair", PAIRS)
def test_any_pair_of_mass_coordinates_serves_with_its_jacobian(pair):
    names, step = binary(30.0, 0.6), 1e-6
    given_pair = {name: constant(names[name]) for name in pair}
    assert value_of(derive("mass_2", given_pair, PLANCK)) == pytest.approx(18)
    moved = binary(30 + step, 18 / (30 + step)), binary(30.0, (18 + step) / 30)
    slopes = [[(each[name] - names[name]) / step for each in moved] for name in pair]
    jacobian = value_of(log_jacobian(["mass_1", "mass_2"], given_pair, PLANCK))
    assert jacobian == pytest.approx(-np.log(abs(np.linalg.det(slopes))), abs=1e-4)


def test_changing_frame_takes_one_factor_of_redshift_for_each_mass():
    names = binary(30.0, 0.6, z=0.5)
    slope = (
        np.diff(REFERENCES["Planck15"].luminosity_distance([0.5 - 1e-5, 0.5 + 1e-5]).value)[0]
        / 2e-5
    )
    for seen, factors in (("mass_1 mass_2", 2), ("chirp_mass mass_ratio", 1)):
        new = [name + "_source" * (name in MASSES) for name in seen.split()] + ["redshift"]
        old = {name: constant(names[name]) for name in [*seen.split(), "luminosity_distance"]}
        expected = -factors * np.log(1.5) - np.log(slope)
        assert value_of(log_jacobian(new, old, PLANCK)) == pytest.approx(expected, abs=1e-6)


@given(st.floats(0, 6.28), st.floats(-1.57, 1.57), st.floats(0, 3.14), st.floats(0, 100))
def test_detector_response_matches_lal(ra, dec, psi, time):
    array = detector_array(["H1", "L1", "V1", "K1", "E1", "I1"], 1187008882)
    angles, gps = [constant(x) for x in (ra, dec, psi, time)], lal.LIGOTimeGPS(1187008882) + time
    plus, cross = map(value_of, array.antenna_pattern(*angles))
    delays = value_of(array.delay(*angles[:2], angles[3]))
    for index, name in enumerate(array.names):
        detector = lal.cached_detector_by_prefix[name]
        expected = lal.ComputeDetAMResponse(
            detector.response, ra, dec, psi, lal.GreenwichMeanSiderealTime(gps)
        )
        np.testing.assert_allclose([plus[index], cross[index]], expected, atol=1e-6)
        assert delays[index] == pytest.approx(
            lal.TimeDelayFromEarthCenter(detector.location, ra, dec, gps), abs=1e-9
        )


def test_every_design_curve_is_a_plausible_spectrum():
    frequencies = np.arange(100, 201) / 2
    for name in design_curves():
        psd = design_psd(name, frequencies, 0.5)
        assert ((psd > 1e-52) & (psd < 1e-36)).all(), name
    expected = [lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(f) for f in frequencies]
    np.testing.assert_allclose(design_psd("aLIGOZeroDetHighPower", frequencies, 0.5), expected)


@pytest.mark.parametrize("name", ["IMRPhenomD", "SEOBNRv4_opt", "IMRPhenomT"])
def test_approximants_in_time_and_in_frequency_agree_on_the_merger(name):
    grid = Grid(0.25, (100, 1000), np.arange(100, 1001))
    columns = np.array([[36, 29, 0.5, 0.0, 0.2, 0.1]]).T

    def plus(name):
        return Waveform(approximant(name), COMMON + ALIGNED, 20, 20, grid)(*columns)[0, 0, 0]

    ours, reference = plus(name), plus("IMRPhenomXAS")
    overlaps = abs(np.fft.ifft(ours * reference.conj(), 2**15)) * 2**15
    assert overlaps.max() / np.vdot(reference, reference).real == pytest.approx(1, abs=0.03)
    assert abs((overlaps.argmax() / 2**15 * 4 + 2) % 4 - 2) < 0.008
    assert ours[-1] != 0


@pytest.mark.parametrize("name", ["IMRPhenomNSBH", "IMRPhenomXAS_NRTidalv2", "TaylorF2"])
def test_chosen_frequencies_give_what_the_whole_band_does(name):
    columns = np.array([[1.9, 1.3, 0.5, 0.0, 0.02, 0.0, 0.0, 500]]).T
    grids = [Grid(0.25, (120, 3000), np.array([150, 400, 900]), sparse) for sparse in (True, False)]
    names = COMMON + ALIGNED + TIDAL
    chosen, whole = (Waveform(approximant(name), names, 20, None, g)(*columns) for g in grids)
    np.testing.assert_allclose(chosen, whole, rtol=1e-3)


def test_angles_wrap_only_where_their_priors_span_a_period():
    model = compiled(
        "param ra ~ Uniform(-pi, pi)\nparam psi ~ Uniform(0, 1)\nparam x ~ Uniform(0, pi)"
    )
    assert [each.period for each in model._checked.prior.parameters] == [2 * np.pi, None, None]


def test_no_design_curve_grows_quieter_below_ten_hertz():
    frequencies = np.arange(4, 41) / 4
    for name in design_curves():
        psd = design_psd(name, frequencies, 0.25)
        assert (psd[psd > 0] > 0.2 * psd[-1]).all(), name
    assert design_psd("aLIGOaLIGOO3LowT1800545", np.array([7.0, 10.0]), 1).astype(
        bool
    ).tolist() == [False, True]


@pytest.mark.parametrize("tilts", [(0, np.pi), (np.pi, 0), (np.pi, np.pi), (0, 0)])
def test_spins_along_the_axis_have_no_part_in_the_plane(tilts):
    """Rounding would leave one, and IMRPhenomPv2 takes its phase from that part's direction."""
    grid, binary = Grid(0.25, (100, 1000), np.arange(100, 1001)), [36, 29, 0.5, 0.3]

    def made(names, spins):
        waveform = Waveform(approximant("IMRPhenomPv2"), COMMON + names, 20, 20, grid)
        return waveform(*np.array([binary + spins]).T)

    aligned = made(ALIGNED, [0.4 * np.cos(tilts[0]), 0.2 * np.cos(tilts[1])])
    np.testing.assert_allclose(made(PRECESSING, [1.0, *tilts, 2.0, 0.4, 0.2]), aligned, rtol=1e-9)
