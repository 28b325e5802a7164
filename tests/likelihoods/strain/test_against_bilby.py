"""ln L is bilby's, for each kind of waveform, site and data."""

import numpy as np
import pytest
from helpers import START, compiled, log_ratio, network_of, slow_among

bilby = pytest.importorskip("bilby")

PLACE = {"luminosity_distance": 1200, "theta_jn": 0.9, "phase": 1.1, "ra": 1.4, "dec": -0.6}
PLACE |= {"psi": 1.2, "geocent_time": START + 3, "mass_1": 40, "mass_2": 22}
ALIGNED = {"chi_1": 0.3, "chi_2": -0.2}
TILTED = {"a_1": 0.6, "a_2": 0.3, "tilt_1": 1, "tilt_2": 2, "phi_12": 0.5, "phi_jl": 4}
UNITS = {"luminosity_distance": "Mpc", "geocent_time": "s", "mass_1": "Msun", "mass_2": "Msun"}
FREE = {"mass_2": 1, "ra": 0.05, "psi": 0.3, "phase": 0.3, "theta_jn": 0.2}
SPAN = f"start = {START} s, duration = 4 s, band = [20 Hz, 512 Hz]"
SITE = {"latitude": -31.34, "longitude": 115.91, "xarm_azimuth": 2, "yarm_azimuth": 125}
SITE |= {"xarm_tilt": 0.3, "yarm_tilt": -0.2}

# The arguments of cbc; the binary's other parameters; and bilby's waveform arguments.
WAVEFORMS = {
    "deviation": ('"IMRPhenomXAS", dchi3 = 0.2', ALIGNED, {"NonGRDChi3": 0.2}),
    "deviation_of_pv2": ('"IMRPhenomPv2", NonGRDChi6L = 2', TILTED, {"NonGRDChi6L": 2.0}),
    "modes": (
        '"IMRPhenomXPHM", modes = [[2, 2], [4, 4]], PhenomXPrecVersion = 104',
        TILTED,
        {"mode_array": [[2, 2], [2, -2], [4, 4], [4, -4]], "PhenomXPrecVersion": 104},
    ),
    "order": ('"TaylorF2", pn_spin_order = 4', ALIGNED, {"pn_spin_order": 4}),
    "eccentric": ('"EccentricFD"', {"eccentricity": 0.15}, {}),
    "SEOBNRv5PHM": ('"SEOBNRv5PHM"', TILTED, {}),
    "SEOBNRv5HM": (
        '"SEOBNRv5HM", modes = [[2, 2], [3, 3]]',
        ALIGNED,
        {"mode_array": [(2, 2), (3, 3)]},
    ),
    "SEOBNRv5EHM": (
        '"SEOBNRv5EHM", radial_anomaly_type = "rel_anomaly"',
        ALIGNED | {"eccentricity": 0.2, "mean_anomaly": 1},
        {},
    ),
}


def text(signal, values, data):
    lines, values = [], PLACE | values
    for name, x in values.items():
        unit, step = UNITS.get(name, ""), FREE.get(name)
        prior = step and f"param {name} ~ Uniform({x - step} {unit}, {x + step} {unit})"
        lines.append(prior or f"let {name} = {x} {unit}")
    truth = ", ".join(f"{name} = {values[name]} {UNITS.get(name, '')}" for name in FREE)
    lines += [f"let signal = {signal}", f"let truth = inject(signal, {truth})", data]
    return "\n".join([*lines, "observe network ~ GaussianNoise(signal)"])


def simulated(detectors='["H1", "L1"]'):
    noise = 'psd = "aLIGOZeroDetHighPower", noise = "gaussian", seed = 1'
    return f"data network = simulate({detectors}, {SPAN}, {noise}, signal = truth)"


def generator(name, arguments, source=None):
    arguments = {"waveform_approximant": name, "reference_frequency": 20.0, **arguments}
    common = {"duration": 4, "sampling_frequency": 2048, "start_time": START}
    common["waveform_arguments"] = arguments | {"minimum_frequency": 20.0}
    common["parameter_conversion"] = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters
    if name.startswith("SEOBNRv5"):
        pytest.importorskip("pyseobnr")
        return bilby.gw.waveform_generator.GWSignalWaveformGenerator(
            spinning=True, eccentric="EHM" in name, **common
        )
    if name == "EccentricFD":
        source = bilby.gw.source.lal_eccentric_binary_black_hole_no_spins
    source = source or bilby.gw.source.lal_binary_black_hole
    return bilby.gw.WaveformGenerator(frequency_domain_source_model=source, **common)


def with_noise(ifos, network):
    for ifo, psd in zip(ifos, network.psd, strict=True):
        ifo.minimum_frequency, ifo.maximum_frequency = 20, 512
        ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=network.grid.frequencies, psd_array=psd
        )
    return ifos


def holding(ifos, network):
    for ifo, data in zip(with_noise(ifos, network), network.data, strict=True):
        whole = np.zeros(4097, complex)
        whole[network.grid.bins] = data
        ifo.set_strain_data_from_frequency_domain_strain(whole, 2048, 4, START)
    return ifos


def assert_agree(model, ifos, waveforms, values, tolerance=2e-3):
    likelihood = bilby.gw.GravitationalWaveTransient(ifos, waveforms)
    values = {key.replace("anomaly", "per_ano"): float(x) for key, x in (PLACE | values).items()}
    draws = model.sample_prior(2, seed=1)
    points = [{name: draws[name][row] for name in FREE} for row in (0, 1)]
    for point in [{name: values[name] for name in FREE}, *points]:
        theirs = likelihood.log_likelihood_ratio(values | point)
        assert log_ratio(model, point) == pytest.approx(theirs, abs=tolerance)
    assert log_ratio(model, values) > 30


@pytest.mark.parametrize("case", slow_among(WAVEFORMS, lambda name: "SEOBNR" in name))
def test_waveforms(case):
    written, values, arguments = WAVEFORMS[case]
    waveforms = generator(written.split('"')[1], arguments)
    model = compiled(text(f"cbc({written})", values, simulated()))
    ifos = holding(bilby.gw.detector.InterferometerList(["H1", "L1"]), network_of(model))
    assert_agree(model, ifos, waveforms, values)


@pytest.mark.parametrize("shape", ["L", "triangle"])
def test_a_site_of_ones_own(shape):
    site = SITE | {"yarm_azimuth": 62} if shape == "triangle" else SITE
    angles = ", ".join(f"{name} = {x} deg" for name, x in site.items())
    more = ', shape = "triangle", length = 15 km' * (shape == "triangle")
    own = f'["H1", detector("S", {angles}, elevation = 900 m{more})]'
    model = compiled(text('cbc("IMRPhenomXAS")', ALIGNED, simulated(own)))
    site = site | {name: np.radians(site[name]) for name in ("xarm_tilt", "yarm_tilt")}
    ifos = bilby.gw.detector.InterferometerList(["H1"])
    common = "S", ifos[0].power_spectral_density, 20, 512, 15
    if shape == "L":
        ifos.append(bilby.gw.detector.Interferometer(*common, elevation=900, **site))
    else:
        ifos.extend(bilby.gw.detector.TriangularInterferometer(*common, elevation=900, **site))
    assert_agree(model, holding(ifos, network_of(model)), generator("IMRPhenomXAS", {}), ALIGNED)


def test_the_sites_that_bilby_names():
    names = ["ET", "CE", "A1", "K1"]
    model = compiled(text('cbc("IMRPhenomXAS")', ALIGNED, simulated(str(names).replace("'", '"'))))
    ifos = bilby.gw.detector.InterferometerList(names)
    assert network_of(model).array.names == tuple(ifo.name for ifo in ifos)
    waveforms = generator("IMRPhenomXAS", {})
    assert_agree(model, holding(ifos, network_of(model)), waveforms, ALIGNED)


def test_all_six_polarizations():
    shares = {"vector_x": 0.4, "vector_y": -0.3j, "breathing": 0.5, "longitudinal": 0.2j}

    def source(
        f, mass_1, mass_2, luminosity_distance, a_1, tilt_1, a_2, tilt_2, theta_jn, phase, **k
    ):
        spins = a_1, tilt_1, 0, a_2, tilt_2, 0
        both = bilby.gw.source.lal_binary_black_hole(
            f, mass_1, mass_2, luminosity_distance, *spins, theta_jn, phase, **k
        )
        return both | {kind.removeprefix("vector_"): x * both["plus"] for kind, x in shares.items()}

    others = ", ".join(f"{k} = ({x.real} + {x.imag}j) * b.plus" for k, x in shares.items())
    signal = f'polarizations(b.plus, b.cross, {others})\nlet b = cbc("IMRPhenomXAS")'
    model = compiled(text(signal, ALIGNED, simulated('["H1", "L1", "V1"]')))
    ifos = holding(bilby.gw.detector.InterferometerList(["H1", "L1", "V1"]), network_of(model))
    assert_agree(model, ifos, generator("IMRPhenomXAS", {}, source), ALIGNED)


def test_an_injection_into_real_noise(public):
    timeseries = pytest.importorskip("gwpy.timeseries")
    names, series = ["H1", "L1"], {}
    for name in names:
        path = public / "strain" / f"{name[0]}-{name}_LOSC_4_V2-1126259446-32.hdf5"
        whole = timeseries.TimeSeries.read(path, format="hdf5.gwosc").highpass(12)
        series[name] = whole.value[4 * 4096 : 8 * 4096 : 2].copy()  # before GW150914
    data = {name: np.c_[START + np.arange(8192) / 2048, x] for name, x in series.items()}
    lines = [
        f'data {name} = strain("{name}", psd = "aLIGOEarlyHighSensitivityP1200087")'
        for name in names
    ]
    lines.append(f"data network = segment([H1, L1], {SPAN}, roll_off = 0.8 s, signal = truth)")
    values = TILTED | {"luminosity_distance": 400}
    model = compiled(text('cbc("IMRPhenomXPHM")', values, "\n".join(lines)), data=data)
    ifos = with_noise(bilby.gw.detector.InterferometerList(names), network_of(model))
    for ifo in ifos:
        ifo.strain_data.roll_off = 0.8
        ifo.strain_data.set_from_time_domain_strain(series[ifo.name], 2048, 4, START)
    waveforms = generator("IMRPhenomXPHM", {})
    ifos.inject_signal(parameters=PLACE | values, waveform_generator=waveforms)
    assert_agree(model, ifos, waveforms, values, 0.02)
