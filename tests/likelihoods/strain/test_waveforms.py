"""Options and modes, gwsignal's approximants, and waveforms written in Python."""

import pickle
from types import SimpleNamespace

import lal
import lalsimulation as sim
import numpy as np
import pytest
from helpers import TRUTH, compiled, errors, event, log_ratio, strain_at, warnings_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import gwdsl
from gwdsl.physics import gwsignal

FREE = ["chirp_mass", "luminosity_distance", "phase", "theta_jn"]


def from_lal(name):
    def function(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase):
        (sequence := lal.CreateREAL8Vector(len(f))).data = f
        masses, distance = (mass_1 * lal.MSUN_SI, mass_2 * lal.MSUN_SI), luminosity_distance * 1e6
        plus, cross = sim.SimInspiralChooseFDWaveformSequence(
            *(phase, *masses, 0, 0, chi_1, 0, 0, chi_2, 20, distance * lal.PC_SI, theta_jn),
            *(None, getattr(sim, name), sequence),
        )
        return {"plus": plus.data.data, "cross": cross.data.data}

    return function


XAS = from_lal("IMRPhenomXAS")


def at_one_mpc(f, mass_1, mass_2, chi_1, chi_2, theta_jn, phase):
    return tuple(XAS(f, mass_1, mass_2, chi_1, chi_2, 1.0, theta_jn, phase).values())


def on_a_grid_from_zero(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase):
    """Like bilby's source models, it reads only the spacing and the length."""
    own = np.maximum(np.arange(len(f)) * (f[1] - f[0]), 10)
    return XAS(own, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase)


def own(function, marginalize=(), arguments="", free=FREE, extra=""):
    text = event(free, marginalize, signal=f'cbc("own"{arguments})', extra=extra)
    return compiled(text, functions={"own": function})


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ('"IMRPhenomXAS", PhenomXPrecVersion = 102', "no value of PhenomXPrecVersion changes"),
        ('"IMRPhenomD", PhenomXHMReleaseVersion = 122022', "no value of PhenomXHMRelease"),
        ('"IMRPhenomXHM", PhenomXHMReleaseVersion = 7', "refuses PhenomXHMReleaseVersion = 7"),
        ('"IMRPhenomXP", PhenomXPrecVersoin = 102', "did you mean PhenomXPrecVersion"),
        ('"IMRPhenomXP", PhenomXPrecVersion = 102.5', "must be a whole number"),
        ('"IMRPhenomXAS", dchi3 = 1, NonGRDChi3 = 1', "are one option"),
        ('"IMRPhenomXAS", modes = [[2, 2], [3, 3]]', "(3, 3)"),
        ('"IMRPhenomXHM", modes = [[2, 2], [5, 5]]', "(5, 5)"),
        ('"IMRPhenomXHM", modes = [2, 2]', "a mode is a pair"),
        ('"IMRPhenomXHM", modes = [[2, 3]]', "m from -l to l"),
        ('"IMRPhenomXHM", mode_array = [[2, 2]]', "write modes"),
        ('"IMRPhenomXAS", eccentricity = 0.1', "ignores eccentricity"),
        ('"EccentricFD", eccentricity = 1.5, chi_1 = 0, chi_2 = 0', "below 1"),
        ('"SEOBNRv4_ROM"', "LAL_DATA_PATH"),
        ('"TEOBResumSDALI"', "pip install"),
        ('"my_model"', "--functions"),
    ],
)
def test_bad_options(written, message):
    assert message in errors(event(FREE, signal=f"cbc({written})"))


def test_a_default_may_be_stated():
    signals = (
        'cbc("IMRPhenomXHM", PhenomXHMReleaseVersion = 122022, dchi3 = 0)',
        'cbc("IMRPhenomXHM")',
    )
    stated, plain = (compiled(event(FREE, signal=each)) for each in signals)
    assert stated.log_likelihood(TRUTH, exact=True) == plain.log_likelihood(TRUTH, exact=True)


def test_the_modes_sum_to_the_waveform():
    def strain(modes):
        signal = f'cbc("IMRPhenomXHM", PhenomXHMThresholdMband = 0{modes})'
        return strain_at(compiled(event(FREE, signal=signal)), TRUTH)

    parts = [strain(f", modes = {m}") for m in ([[2, 2]], [[2, 1], [3, -3]], [[3, 2], [4, 4]])]
    assert np.linalg.norm(sum(parts) - strain("")) < 1e-9 * np.linalg.norm(parts[0])


def test_an_option_may_be_a_parameter():
    text = event(FREE, ["extrinsic"], signal='cbc("IMRPhenomXAS", dchi3 = shift)')
    text = text.replace("inject(signal", "inject(signal, shift = 0.1")
    model = compiled(f"{text}\nparam shift ~ Uniform(0, 0.2)")
    points = {"chirp_mass": np.array([30, 30.3]), "shift": np.array([0.1, 0.12])}
    fast, exact = (model.log_likelihood(points, exact=each) for each in (False, True))
    assert fast == pytest.approx(exact, abs=0.4)  # four errors of the Monte Carlo integral


def test_the_phase_integral_with_numerical_precession():
    signal = 'cbc("IMRPhenomXPHM", PhenomXPrecVersion = 320, a_1 = 0.5, a_2 = 0.3, tilt_1 = 1,'
    signal += " tilt_2 = 2, phi_12 = 1, phi_jl = 2)"
    plain, model = (compiled(event(FREE, each, signal=signal)) for each in ([], ["phase"]))
    phases = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    logs = plain.log_likelihood(TRUTH | {"phase": phases}, exact=True)
    expected = np.logaddexp.reduce(logs) - np.log(len(logs))
    assert model.log_likelihood(TRUTH, exact=True) == pytest.approx(expected, abs=0.005)


def test_a_circular_orbit_of_an_eccentric_approximant_is_noted():
    text = event(FREE, signal='cbc("EccentricFD")', truth={"chi_1": 0, "chi_2": 0})
    assert any("circular" in each for each in warnings_of(text))


@given(st.floats(0, 6.28), st.floats(0, 0.95))
def test_the_true_anomaly_sweeps_equal_areas(mean, e):
    swept = quad(
        lambda x: (1 - e * e) ** 1.5 / (1 + e * np.cos(x)) ** 2, 0, gwsignal.true_anomaly(mean, e)
    )
    assert np.exp(1j * swept[0]) == pytest.approx(np.exp(1j * mean), abs=1e-6)


@pytest.mark.filterwarnings("ignore:This code is currently UNREVIEWED")
def test_gwsignal_with_a_stand_in(monkeypatch):
    """LAL's own waveform, passed back through gwsignal's interface."""
    interface = pytest.importorskip("lalsimulation.gwsignal")
    stand_in = interface.gwsignal_get_waveform_generator("IMRPhenomXHM")
    monkeypatch.setattr(gwsignal, "find_spec", lambda name: SimpleNamespace())
    monkeypatch.setattr(gwsignal, "_generator", lambda name: stand_in)
    names = "SEOBNRv5HM", "IMRPhenomXHM"
    theirs, ours = (compiled(event(FREE, signal=f'cbc("{name}")')) for name in names)
    assert log_ratio(theirs, TRUTH) == pytest.approx(log_ratio(ours, TRUTH), abs=0.01)


@pytest.mark.parametrize("function", [XAS, at_one_mpc, on_a_grid_from_zero])
def test_a_python_waveform_has_the_built_in_likelihood(function):
    marginalized = ["phase", "luminosity_distance"]
    model, built_in = own(function, marginalized), compiled(event(FREE, marginalized))
    points = {"chirp_mass": np.array([30, 30.4]), "theta_jn": np.array([0.7, 1.0])}
    expected = built_in.log_likelihood(points, exact=True)
    assert model.log_likelihood(points, exact=True) == pytest.approx(expected, abs=1e-6)
    assert model.log_likelihood(points) == pytest.approx(expected, abs=0.03)


def test_a_python_waveform_keeps_only_the_valid_marginalizations():
    def nearer_is_faster(f, mass_1, mass_2, luminosity_distance, theta_jn, phase):
        both = XAS(f, mass_1, mass_2, 0, 0, luminosity_distance, theta_jn, phase)
        return [each * np.exp(1j * luminosity_distance / f) for each in both.values()]

    assert own(XAS, ["extrinsic"]).parameter_names == ["chirp_mass"]
    assert own(from_lal("IMRPhenomXHM"), ["extrinsic"]).parameter_names == [
        "chirp_mass",
        "theta_jn",
    ]
    assert "luminosity_distance" in own(nearer_is_faster, ["extrinsic"]).parameter_names


def test_the_phase_integral_of_higher_modes_in_python():
    function, point = from_lal("IMRPhenomXHM"), TRUTH | {"theta_jn": 0.8}
    phases = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    logs = own(function).log_likelihood(point | {"phase": phases}, exact=True)
    expected = np.logaddexp.reduce(logs) - np.log(len(logs))
    model = own(function, ["phase"])
    assert model.log_likelihood(point, exact=True) == pytest.approx(expected, abs=0.002)
    assert model.log_likelihood(point) == pytest.approx(expected, abs=0.05)


def test_a_python_waveform_takes_other_parameters_and_words():
    def shifted(f, mass_1, mass_2, theta_jn, phase, delay, kind="none", scale=1.0):
        both = at_one_mpc(f, mass_1, mass_2, 0.2, -0.1, theta_jn, phase)
        return np.array(both) * scale * np.exp(-2j * np.pi * f * delay * (kind == "late"))

    model = own(shifted, (), ', kind = "late"', extra="let delay = 2 ms")
    later = compiled(event(FREE, truth={"geocent_time": TRUTH["geocent_time"] + 0.002}))
    assert log_ratio(model, TRUTH) == pytest.approx(log_ratio(later, TRUTH), abs=0.01)


def test_a_model_with_a_python_waveform_can_be_pickled():
    model = own(at_one_mpc)
    assert log_ratio(pickle.loads(pickle.dumps(model)), TRUTH) == log_ratio(model, TRUTH)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda f, mass_1, theta_jn, phase: f, "returned the shape"),
        (lambda f, mass_1, theta_jn, phase: (f, f[1:]), "two arrays of one length"),
        (lambda f, mass_1, theta_jn, phase: {"hp": f, "hc": f}, "returned the keys 'hp', 'hc'"),
        (lambda f, mass_1, theta_jn, phase: None, "returned None"),
        (
            lambda f, mass_1, theta_jn, phase: [np.sqrt(100 - f) * 1e-21] * 2,
            "finite number at 100.25",
        ),
        (lambda f, mass_1, theta_jn, phase: 1 / 0, "ZeroDivisionError"),
        (lambda f, mass_1, theta_jn, phase, width: (f, f), "needs width"),
    ],
)
def test_a_faulty_python_waveform(function, message):
    with pytest.raises(gwdsl.ModelError, match=message):
        own(function)
