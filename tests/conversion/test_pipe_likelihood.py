"""A converted analysis has the likelihood that bilby_pipe builds from the same settings."""

# ruff: noqa: E501

import json
from pathlib import Path

import numpy as np
import pytest

import gwdsl
from gwdsl.cli.main import main

COMMON = """detectors = [H1, L1]
trigger-time = 1300000000
sampling-frequency = 1024
"""
SIMULATED = COMMON + "zero-noise = True\npsd-dict = {H1: psd.txt, L1: psd.txt, V1: psd.txt}\n"
PLACE = "luminosity_distance: 900, theta_jn: 0.7, psi: 0.3, phase: 1, ra: 1, dec: 0.5"
PLACE += ", geocent_time: 1300000000.01"
TILTED = "a_1: 0.5, a_2: 0.3, tilt_1: 1, tilt_2: 2, phi_12: 1, phi_jl: 2"
NARROW = """chirp-mass = Uniform(29, 31)
mass_ratio = 0.8
luminosity_distance = PowerLaw(alpha=2, minimum=500, maximum=2000)
theta_jn = 0.7
psi = 0.3
"""
ALIGNED = f"{NARROW}chi_1 = 0.2\nchi_2 = Uniform(-0.5, 0.5)\n"
INJECTION = (
    f"injection-dict = {{chirp_mass: 30, mass_ratio: 0.8, chi_1: 0.2, chi_2: -0.1, {PLACE}}}\n"
)

ANALYSES = {
    "built_in_prior": f"""{SIMULATED}prior-file = 4s
        waveform-approximant = imrphenomxphm
        injection-dict = {{mass_1: 40, mass_2: 25, chirp_mass: 5, {TILTED}, {PLACE}, reference_frequency: 50}}
        """,
    "default_prior_and_another_injection": f"""{SIMULATED}injection-file = injections.dat
        injection-numbers = [1]
        injection-waveform-approximant = IMRPhenomXHM
        waveform-arguments-dict = {{reference_frequency: 30}}
        """,
    "detector_frame": f"""{SIMULATED}{INJECTION}reference-frame = L1V1
        time-reference = H1
        prior-dict = {{
        {ALIGNED}zenith = Sine(maximum=2)
        azimuth = Uniform(0, 3)
        delta_phase = Uniform(0, 1)
        }}
        """,
    "time_at_a_site": f"""{SIMULATED}{INJECTION}time-reference = L1
        waveform-approximant = IMRPhenomD
        prior-dict = {{
        {ALIGNED}phase = 1
        ra = Uniform(0, 2)
        dec = 0.5
        L1_time = Uniform(1299999999.99, 1300000000.01)
        }}
        """,
    "ignored_tides_and_a_waveform_in_time": f"""{SIMULATED}{INJECTION}
        minimum-frequency = {{H1: 25, L1: 25, waveform: 15}}
        waveform-approximant = IMRPhenomT
        injection-waveform-approximant = IMRPhenomD_NRTidalv2
        prior-dict = {{
        {ALIGNED}phase = 1
        ra = 1
        dec = 0.5
        lambda_1 = Uniform(0, 5000)
        }}
        """,
    "amplitude_order": f"""{SIMULATED.replace("1024", "4096")}{INJECTION}pn-amplitude-order = 2
        waveform-approximant = IMRPhenomTHM
        prior-dict = {{chirp_mass: Uniform(20, 21), mass_ratio: 0.2, chi_1: 0, chi_2: 0, {PLACE}}}
        """,
    "tides_of_one_star": f"""{SIMULATED}frequency-domain-source-model = lal_binary_neutron_star
        waveform-approximant = IMRPhenomPv2_NRTidal
        minimum-frequency = 100
        injection-dict = {{mass_1_source: 1.6, mass_2_source: 1.3, chi_1: 0, chi_2: 0, lambda_1: 200, lambda_2: 700, {PLACE.replace("900", "30")}}}
        prior-dict = {{mass_1: Uniform(1.6, 1.7), mass_2: 1.3, a_1: 0.04, tilt_1: Sine(name="tilt_1"), chi_2: 0.01, lambda_1: Uniform(0, 900), {PLACE}}}
        """,
    "a_signal_far_from_the_trigger": f"""{SIMULATED.replace("1300000000", "0")}{INJECTION}
        prior-dict = {{
        {ALIGNED}phase = 1
        ra = 1
        dec = 0.5
        geocent_time = Uniform(1299999999.9, 1300000000.1)
        }}
        """,
    "options_modes_and_bands": f"""{SIMULATED}waveform-approximant = IMRPhenomXPHM
        injection-dict = {{mass_1: 40, mass_2: 25, {TILTED}, {PLACE}}}
        waveform-arguments-dict = {{'PhenomXPrecVersion': 320, 'PhenomXPFinalSpinMod': 2, PhenomXHMReleaseVersion: 122022}}
        mode-array = [[2, 2], [2, -2], [3, 3], [3, -3]]
        minimum-frequency = {{H1: 30, L1: 20}}
        maximum-frequency = {{H1: 448, L1: 200}}
        prior-file = high_mass
        """,
    "post_newtonian_orders": f"""{SIMULATED}{INJECTION}waveform-approximant = TaylorF2
        pn-phase-order = 6
        pn-spin-order = 3
        prior-dict = {{chirp_mass: Uniform(29, 31), mass_ratio: 0.8, chi_1: 0.2, chi_2: 0, {PLACE}}}
        """,
    "eccentric": f"""{SIMULATED}waveform-approximant = EccentricFD
        frequency-domain-source-model = lal_eccentric_binary_black_hole_no_spins
        injection-dict = {{mass_1: 30, mass_2: 25, eccentricity: 0.1, {PLACE}}}
        prior-dict = {{mass_1: Uniform(29, 31), mass_2: 25, eccentricity: Uniform(0, 0.2), {PLACE}}}
        """,
    "injection_into_strain": f"""{COMMON}data-dict = {{H1: H1.txt, L1: L1.txt}}
        channel-dict = {{H1: STRAIN, L1: STRAIN}}
        psd-dict = {{H1: psd.txt, L1: psd.txt}}
        minimum-frequency = {{H1: 25, L1: 20}}
        injection = True
        injection-dict = {{mass_1: 60, mass_2: 45, {TILTED}, {PLACE}}}
        prior-file = high_mass
        """,
    "strain_from_files": f"""{COMMON}data-dict = {{H1: elsewhere/H1.txt, L1: L1.txt}}
        channel-dict = {{H1: STRAIN, L1: STRAIN}}
        psd-dict = {{H1: psd.txt, L1: psd.txt}}
        tukey-roll-off = 0.2
        post-trigger-duration = 1
        prior-file = high_mass
        """,
}  # fmt: skip
# Here gwdsl's noise curves stand for bilby's files, and so agree less closely.
CURVES = {
    "default_noise": f"""detectors = [H1, V1, K1, A1]
        zero-noise = True
        sampling-frequency = 1024
        injection-dict = {{mass_1: 40, mass_2: 25, {TILTED}, {PLACE.replace("1300000000", "0")}}}
        prior-file = 4s
        """,
    "cosmic_explorer": f"""{COMMON.replace("L1", "CE")}zero-noise = True
        waveform-approximant = IMRPhenomXP
        {INJECTION}""",
}


def differences(model, theirs):
    """Of ln L - ln Z_N at each point, over the size of its terms."""
    model = Path(model)
    model.write_text(model.read_text().replace("\nmarginalize", "\n#"))
    compiled = gwdsl.compile(model)
    noise = compiled._checked.noise_log_evidence
    found = [noise / theirs["noise"] - 1]
    for point in theirs["points"]:
        ours = {name: point[name] for name in compiled.parameter_names}
        ratio = compiled.log_likelihood(ours, exact=True) - noise
        found.append((ratio - point["ratio"]) / max(-noise, abs(point["ratio"])))
    return np.abs(found)


@pytest.mark.slow(ci=True)
def test_the_likelihood_is_that_of_bilby_pipe(peer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frequencies = np.arange(10, 500.0)
    np.savetxt("psd.txt", np.c_[frequencies, 2e-47 * (1 + (60 / frequencies) ** 4)])
    times = 1299999994 + np.arange(8 * 1024) / 1024
    rng = np.random.default_rng(1)
    for name in "H1", "L1":
        np.savetxt(f"{name}.txt", np.c_[times, rng.normal(0, 1e-22, len(times))])
    Path("injections.dat").write_text(
        "total_mass mass_ratio chi_1 chi_2 redshift cos_theta_jn psi phase ra dec geocent_time\n"
        "50 1 0 0 0.1 0.1 1 1 1 1 1300000000\n70 0.4 0.3 -0.2 0.2 0.6 2 3 4 -1 1300000000.05\n"
    )
    for name, text in (analyses := ANALYSES | CURVES).items():
        Path(f"{name}.ini").write_text(text.rstrip(" "))
    peer(f"""if 1:
        import runpy
        record = runpy.run_path({str(Path(__file__).with_name("bilby_pipe_likelihood.py"))!r})["record"]
        for name in {[*analyses]}:
            record(name + ".ini", name + ".json")""")
    worst = {}
    for name in analyses:
        assert main(["convert", f"{name}.ini"]) == 0
        worst[name] = differences(f"{name}.gw", json.loads(Path(f"{name}.json").read_text())).max()
    assert worst.pop("injection_into_strain") < 0.01  # bilby_pipe rounds its time to a sample
    assert {name: x for name, x in worst.items() if x > (1e-3 if name in CURVES else 1e-4)} == {}
