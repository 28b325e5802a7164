"""The distance is still marginalized when it does more than scale the signal."""

import numpy as np
import pytest
from helpers import START, compiled, errors, warnings_of
from scipy import integrate

PLACE = f"""let ra = 1.4
let dec = -0.6
let psi = 1.2
let theta_jn = 0.7
let phase = 2.5
let chi_1 = 0
let chi_2 = 0
let geocent_time = {START + 3} s
"""
DISTANT = "param luminosity_distance ~ UniformSourceFrame(300 Mpc, 4 Gpc)"
MASSES = "let chirp_mass = 30 Msun\nlet mass_ratio = 0.8"


def text(lines, signal, truth, marginalized="", band="20 Hz, 512 Hz"):
    return f"""import "std/beyond_gr.gw"
        {PLACE}{lines}
        let signal = {signal}
        data network = simulate(["H1", "L1"], psd = "aLIGOZeroDetHighPower", noise = "gaussian",
            seed = 1, start = {START} s, duration = 4 s, band = [{band}],
            signal = inject(signal, {truth}))
        observe network ~ GaussianNoise(signal)
        {f"marginalize {marginalized}" if marginalized else ""}"""


def assert_integral(parts, name, grid, point, declared, band="20 Hz, 512 Hz"):
    """π(point) L(point) is ∫ π L |∂ declared / ∂ point| d`name`, at fixed `point`.

    `declared` gives those of the plain model's parameters that differ, and that Jacobian.
    """
    plain, model = (compiled(text(*parts, each, band)) for each in ("", name))
    assert sorted(model.parameter_names) == sorted(point)
    values, jacobian = declared(plain)
    values = point | values | {name: grid}
    logs = plain.log_prior(values) + plain.log_likelihood(values, exact=True)
    expected = logs.max() + np.log(integrate.simpson(np.exp(logs - logs.max()) * jacobian, x=grid))
    for exact, tolerance in (True, 0.005), (False, 0.04):
        found = model.log_prior(point) + model.log_likelihood(point, exact=exact)
        assert found == pytest.approx(expected, abs=tolerance)


def test_tides_that_follow_from_source_frame_masses():
    lines = """param chirp_mass_source ~ Uniform(1.15 Msun, 1.25 Msun)
        let mass_ratio = 0.9
        param redshift ~ PowerLaw(2, 0.001, 0.03)
        param stiffness ~ Uniform(100, 900)
        let lambda_1 = stiffness * (mass_1_source / 1.4 Msun)^-6
        let lambda_2 = stiffness * (mass_2_source / 1.4 Msun)^-6"""
    truth = "chirp_mass_source = 1.2 Msun, redshift = 0.01, stiffness = 400"
    parts, z = (lines, 'cbc("IMRPhenomD_NRTidalv2")', truth), np.linspace(0.005, 0.02, 301)
    model = compiled(text(*parts, "redshift", "100 Hz, 1024 Hz"))
    draw = model._checked.terms[0].frame.converted(
        {
            "chirp_mass_source": np.array([1.2]),
            "redshift": np.array([0.01]),
            "stiffness": np.array([420.0]),
        }
    )
    point = {name: draw[name][0] for name in ("chirp_mass", "stiffness_effective")}
    factor = point["stiffness_effective"] / 420 * ((1 + z) / 1.01) ** 6
    values = {
        "chirp_mass_source": 1.212 / (1 + z),
        "stiffness": point["stiffness_effective"] / factor,
    }
    assert_integral(
        parts, "redshift", z, point, lambda _: (values, 1 / factor / (1 + z)), "100 Hz, 1024 Hz"
    )


def test_a_dephasing_that_grows_with_distance():
    lines = f"{MASSES}\n{DISTANT}\nparam drift ~ Uniform(-0.3, 0.5)"
    signal = (
        'cbc("IMRPhenomXAS") * exp(1j * drift * luminosity_distance / 1 Gpc * 100 Hz / frequency)'
    )
    parts, d = (
        (lines, signal, "luminosity_distance = 1.5 Gpc, drift = 0.1"),
        np.linspace(900, 3000, 301),
    )
    frame = compiled(text(*parts, "luminosity_distance"))._checked.terms[0].frame
    (effective,) = frame.converted(
        {"drift": np.array([0.1]), "luminosity_distance": np.array([1500.0])}
    )["drift_effective"]
    drifts = 0.1 * 1500 / d
    point = {"drift_effective": effective}
    assert_integral(
        parts, "luminosity_distance", d, point, lambda _: ({"drift": drifts}, drifts / effective)
    )
    (warning,) = warnings_of(text(*parts, "extrinsic"))
    assert "marginalize it by name" in warning


def test_an_uncertain_host_redshift():
    lines = f"""{MASSES}
        param H0 ~ Uniform(40 km s^-1 Mpc^-1, 120 km s^-1 Mpc^-1)
        cosmology FlatLambdaCDM(H0, 0.3)
        param redshift ~ Normal(0.27, 0.02) in [0.1, 0.5]"""
    parts = lines, 'cbc("IMRPhenomXAS")', "redshift = 0.28, H0 = 70 km s^-1 Mpc^-1"
    assert_integral(parts, "redshift", np.linspace(0.15, 0.4, 301), {"H0": 80}, lambda _: ({}, 1))


def test_a_distance_whose_prior_depends_on_a_parameter():
    lines = f"""{MASSES}
        param host ~ Uniform(1 Gpc, 2 Gpc)
        param luminosity_distance ~ Normal(host, 100 Mpc) in [300 Mpc, 4 Gpc]"""
    parts = lines, 'cbc("IMRPhenomXAS")', "luminosity_distance = 1.5 Gpc"
    d = np.linspace(900, 2400, 301)
    assert_integral(parts, "luminosity_distance", d, {"host": 1650}, lambda _: ({}, 1))


def test_a_dephasing_that_no_parameter_absorbs():
    signal = 'cbc("IMRPhenomXAS") * exp(1j * (drift + drift^2 * redshift) * 100 Hz / frequency)'
    lines, truth = (
        f"{MASSES}\n{DISTANT}\nparam drift ~ Uniform(0, 1)",
        "luminosity_distance = 1 Gpc, drift = 0",
    )
    assert "cannot be marginalized" in errors(text(lines, signal, truth, "luminosity_distance"))


def test_dispersion_is_lals():
    """LAL has it as the logarithm of a wavelength, in its test of Lorentz invariance."""
    import lal
    import lalsimulation as sim
    from helpers import strain_at

    lines = f"{MASSES}\n{DISTANT}"
    signals = 'dispersed(cbc("IMRPhenomXAS"), 2e-20, 0, redshift)', 'cbc("IMRPhenomXAS")'
    models = [compiled(text(lines, each, "luminosity_distance = 1 Gpc")) for each in signals]
    ours = np.divide(*(strain_at(each, {"luminosity_distance": 1000.0})[0] for each in models))[
        :900
    ]
    z = np.interp(
        1000,
        *(lambda s: (np.sort(s["luminosity_distance"]), np.sort(s["redshift"])))(
            models[0].sample_prior(20000, 1)
        ),
    )
    x = np.linspace(0, z, 200)
    d_0 = (
        (1 + z)
        * integrate.simpson((1 + x) ** -2 / np.sqrt(0.3075 * (1 + x) ** 3 + 0.6925), x=x)
        * lal.C_SI
        / 67.74e3
    )
    wavelength = lal.H_SI * lal.C_SI / (np.sqrt(2e-20) * 1e-12 * lal.QE_SI)
    options = lal.CreateDict()
    sim.SimInspiralWaveformParamsInsertEnableLIV(options, 1)
    sim.SimInspiralWaveformParamsInsertNonGRLIVAlpha(options, 0)
    sim.SimInspiralWaveformParamsInsertNonGRLIVASign(options, 1)
    effective = wavelength * np.sqrt((1 + z) * 1000 / d_0)
    sim.SimInspiralWaveformParamsInsertNonGRLIVLogLambdaEff(options, np.log10(effective))
    binary = (
        38 * lal.MSUN_SI,
        31 * lal.MSUN_SI,
        *[0] * 6,
        1e9 * lal.PC_SI,
        *[0] * 5,
        0.25,
        20,
        512,
        20,
    )
    both = (
        sim.SimInspiralChooseFDWaveform(*binary, each, sim.IMRPhenomXAS)[0]
        for each in (options, None)
    )
    theirs = np.divide(*(each.data.data[80:980] for each in both))
    assert np.unwrap(np.angle(ours)[::-1]) == pytest.approx(
        np.unwrap(np.angle(theirs)[::-1]), rel=0.003
    )
