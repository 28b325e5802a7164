"""What a threshold on the signal-to-noise ratio follows, against LAL alone."""

import lal
import lalsimulation
import numpy as np
import pytest
from catalogs import columns_at
from helpers import compiled, errors
from scipy import special, stats

from gwdsl.physics import waveforms

HOLES = {"mass_1": 30, "mass_2": 20, "luminosity_distance": 3000}
MIXED = {"mass_1": 4, "mass_2": 1.4, "luminosity_distance": 450}
UNITS = {"mass_1": "Msun", "mass_2": "Msun", "luminosity_distance": "Mpc"}
ISOTROPIC = """theta_jn ~ Sine()
    sin_dec ~ Uniform(-1, 1)
    psi ~ Uniform(-pi / 2, pi / 2)
    ra, phase ~ iid(Uniform(0, 2 * pi))"""


def near(point):
    return "\n".join(
        f"{key} ~ Uniform({x - 1e-3} {UNITS.get(key, '')}, {x + 1e-3} {UNITS.get(key, '')})"
        for key, x in point.items()
    )


def threshold(approximant="IMRPhenomD", high=512):
    return f"""snr_threshold(["H1"], "{approximant}", snr = 6, band = [20 Hz, {high} Hz],
        time = 1 yr, psd = "aLIGOZeroDetHighPower", draws = 4096)"""


def survey(point, selection, prior="", others="", **columns):
    """A model of one event. `prior` is the rest of its sampling prior."""
    text = f"""population p {{ {near(point)} }}
        population sampled {{ {near(point)}\n{prior} }}
        {f"population rest {{ {others} }}" if others else ""}
        data events = posteriors(prior = sampled)
        observe events ~ Catalog(p, max_variance = inf{", others = rest" if others else ""})
        selection {selection}"""
    event = {name: np.full(1, x) for name, x in (point | columns).items()}
    return {"text": text, "data": {"events": [event]}}


def detected(model):
    return columns_at(compiled(**model), exact=True)


def in_lal(point, approximant="IMRPhenomD", high=512):
    frequencies = np.arange(80, 4 * high + 1) / 4
    noise = [lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(f) for f in frequencies]
    options = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(options, point.get("lambda_2", 0))
    wave, _ = lalsimulation.SimInspiralChooseFDWaveform(
        point["mass_1"] * lal.MSUN_SI, point["mass_2"] * lal.MSUN_SI, 0, 0, point.get("chi_1", 0),
        0, 0, 0, point["luminosity_distance"] * 1e6 * lal.PC_SI, *[0] * 5, 0.25, 20, 2 * high, 20,
        options, getattr(lalsimulation, approximant),
    )  # fmt: skip
    a, b, c, d = 2 * stats.qmc.Sobol(4, rng=0).random(2**14).T - 1
    angles = np.broadcast_arrays(np.pi * a, point.get("dec", np.arcsin(b)), np.pi * c)
    response = lal.cached_detector_by_prefix["H1"].response
    plus, cross = np.transpose(
        [lal.ComputeDetAMResponse(response, *each, 0) for each in np.transpose(angles)]
    )
    cosine = np.cos(point.get("theta_jn", np.arccos(d)))
    snr = np.hypot(plus * (1 + cosine**2) / 2, cross * cosine)
    snr *= np.sqrt(np.sum(abs(wave.data.data[80 : 4 * high + 1]) ** 2 / noise))
    return special.ndtr(snr - 6).mean()


def assert_as_in_lal(model, point):
    found = detected(model)
    error = found["selection_n_effective"] ** -0.5
    assert error < 0.05
    assert found["detectable_fraction"] == pytest.approx(in_lal(point), rel=3 * error)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "name, value, prior",
    [
        ("theta_jn", 0.2, "cos_theta_jn ~ Uniform(-1, 1)"),
        ("dec", 0.8, "dec ~ Cosine()"),
        ("chi_1", 0.9, "chi_1 ~ Uniform(-1, 1)"),
        ("chi_1", 0.9, ""),
    ],
)
def test_it_follows_others(name, value, prior):
    model = survey(HOLES, threshold(), prior, near({name: value}), **{name: value})
    assert_as_in_lal(model, HOLES | {name: value})


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "name, value", [("theta_jn", 0.2), ("theta_jn", 1.5), ("dec", 0.8), ("chi_1", 0.9)]
)
def test_it_follows_the_populations_angles_and_spin(name, value):
    point = HOLES | {name: value}
    assert_as_in_lal(survey(point, threshold()), point)


@pytest.mark.slow(ci=True)
def test_it_follows_an_inclination_that_is_kept_from_the_sampling_prior():
    model = survey(HOLES, threshold(), near({"theta_jn": 0.2}), theta_jn=0.2)
    assert_as_in_lal(model, HOLES | {"theta_jn": 0.2})


@pytest.mark.slow(ci=True)
def test_it_follows_an_angle_that_depends_on_another():
    others = "ra ~ Uniform(0, 2 * pi)\ntheta_jn ~ Uniform(0.199, 0.201 + ra / 1e4)"
    prior = "ra ~ Uniform(0, 2 * pi)\ntheta_jn ~ Sine()"
    model = survey(HOLES, threshold(), prior, others, theta_jn=0.2, ra=1)
    assert_as_in_lal(model, HOLES | {"theta_jn": 0.2})


@pytest.mark.slow(ci=True)
def test_what_cannot_matter_changes_nothing():
    angles = dict.fromkeys(["theta_jn", "dec", "psi", "ra", "phase"], 0.5)
    narrowed = "cos_theta_jn ~ Uniform(0.5, 1)\ndec ~ Uniform(0.4, 0.6)"
    plain = detected(survey(HOLES, threshold()))["detectable_fraction"]
    for prior, others in [
        (ISOTROPIC, ISOTROPIC),
        ("", ISOTROPIC),
        (narrowed, ""),
        ("", "lambda_2 ~ Uniform(0, 1000)"),
    ]:
        found = detected(survey(HOLES, threshold(), prior, others, **angles))
        assert found["detectable_fraction"] == plain


@pytest.mark.slow(ci=True)
def test_others_do_not_override_the_populations_effective_spin():
    point, others = HOLES | {"chi_eff": 0.8}, near({"chi_1": -0.5, "chi_2": -0.5})
    assert detected(survey(point, threshold(), others=others)) == detected(
        survey(point, threshold())
    )


def test_an_angle_in_others_needs_its_sampling_prior():
    message = errors(**survey(HOLES, threshold(), others=near({"theta_jn": 0.2})))
    assert "others is not isotropic in theta_jn" in message
    assert "state the prior over theta_jn too" in message


def test_injections_are_reweighted_to_an_angle_in_others():
    prior, others = "cos_theta_jn ~ Uniform(-1, 1)", "cos_theta_jn ~ Uniform(0.5, 1)"
    model = survey(HOLES, "found", prior, others, cos_theta_jn=0.9)
    model["text"] += "\ndata found = injections(prior = sampled, total = 1000, time = 1 yr)"
    # Those within 0.2 of either pole were found.
    cosines = np.outer([-1, 1], np.linspace(0.801, 0.999, 100)).ravel()
    model["data"]["found"] = {name: np.full(200, x) for name, x in HOLES.items()}
    model["data"]["found"]["cos_theta_jn"] = cosines
    assert detected(model)["detectable_fraction"] == pytest.approx(0.4)


@pytest.mark.parametrize("name", ["SEOBNRv4", "IMRPhenomB"])
def test_an_approximant_that_it_cannot_use_is_refused_at_the_check(name):
    message = errors(**survey(HOLES, threshold(name)))
    assert f"cannot make {name}" in message and "IMRPhenomXAS" in message


@pytest.mark.parametrize(
    "name, expected",
    [("TaylorF2", True), ("IMRPhenomNSBH", True), ("IMRPhenomD_NRTidal", True),
     ("IMRPhenomD", False), ("IMRPhenomXPHM", False)],
)  # fmt: skip
def test_tides_are_told_by_the_waveform(name, expected):
    grid = waveforms.Grid(1.0, (20, 512), np.array([20, 100, 512]), sparse=True)
    assert waveforms.has_tides(waveforms.approximant(name), grid) is expected


def mixed_p_det(**further):
    """p_det of one binary, which is free of the error of the injections' weights."""
    (term,) = compiled(**survey(MIXED, threshold("IMRPhenomNSBH", 1024)))._checked.terms
    point = MIXED | {"theta_jn": 0.2} | further
    values = {f"@{name}": np.full(512, float(x)) for name, x in point.items()}
    cosmology = term.catalog.population.cosmology
    return term.catalog.runs[0].selection._p_det(values, cosmology, np.random.default_rng(0)).mean()


def test_it_follows_the_tides_of_one_body():
    soft, rigid = (
        in_lal(MIXED | {"theta_jn": 0.2, "lambda_2": each}, "IMRPhenomNSBH", 1024)
        for each in (4500, 0)
    )
    assert soft / rigid < 0.995
    assert mixed_p_det(lambda_2=4500) / mixed_p_det() == pytest.approx(soft / rigid, abs=0.001)


def test_it_follows_the_combined_deformability():
    weight = 16 / 13 * ((4 + 12 * 1.4) * 4**4 + (1.4 + 12 * 4) * 1.4**4) / 5.4**5
    combined = mixed_p_det(lambda_tilde=4000 * weight)
    assert combined == pytest.approx(mixed_p_det(lambda_1=4000, lambda_2=4000))
    assert combined < mixed_p_det()
