"""The Earth's rotation during an inspiral."""

import lal
import numpy as np
import pytest
from helpers import START, TRUTH, compiled, event, log_ratio, network_of, strain_at
from scipy.special import logsumexp

END = START + 254
LIGHT = {"chirp_mass": 2.6, "mass_ratio": 0.4, "chi_1": 0, "chi_2": 0, "theta_jn": 1.1}
LIGHT |= {"luminosity_distance": 300, "geocent_time": END}
PRIORS = {"chirp_mass": "Uniform(2.5999 Msun, 2.6001 Msun)", "dec": "Uniform(-0.62, -0.58)"}
PRIORS |= {"ra": "Uniform(1.38, 1.42)", "geocent_time": f"Uniform({END - 0.01} s, {END + 0.01} s)"}


def in_the_telescope(free=("chirp_mass",), marginalize=(), signal='cbc("IMRPhenomD")'):
    data = '["E1", "E2", "E3"], duration = 256 s, band = [11 Hz, 128 Hz]'
    text = event(free, marginalize, PRIORS, LIGHT, signal, "zero", data)
    return compiled(text.replace("aLIGOZeroDetHighPower", "EinsteinTelescopeP1600143"))


@pytest.mark.parametrize("m", [2, 3])
def test_each_frequency_meets_the_detector_as_it_was(m):
    """The time of each frequency comes from the mode's own phase, and the rest from LAL."""
    point = TRUTH | LIGHT
    ra, dec, psi, cosine = point["ra"], point["dec"], point["psi"], np.cos(point["theta_jn"])

    def mode(rotation):
        strains = []
        for modes in [[2, 2]], [[2, 2], [m, m]]:
            options = f"modes = {modes}, PhenomXHMThresholdMband = 0, earth_rotation = {rotation}"
            model = in_the_telescope(signal=f'cbc("IMRPhenomXHM", {options})')
            strains.append(strain_at(model, point))
        return strains[1] - (m != 2) * strains[0], network_of(model).grid.frequencies

    def response(site, time, frequency):
        sidereal = lal.GreenwichMeanSiderealTime(time)
        plus, cross = lal.ComputeDetAMResponse(site.response, ra, dec, psi, sidereal)
        delay = lal.TimeDelayFromEarthCenter(site.location, ra, dec, time)
        shift = np.exp(-2j * np.pi * frequency * delay)
        return (plus * (1 + cosine**2) / 2 - 1j * cross * cosine) * shift

    (ours, f), (fixed, _) = mode("true"), mode("false")
    for k, site in enumerate(lal.cached_detector_by_prefix[f"E{n}"] for n in (1, 2, 3)):
        for i in np.searchsorted(f, np.multiply([12, 15, 25], m / 2)):
            time = START + (-np.angle(fixed[k, i + 1] / fixed[k, i]) / (2 * np.pi) % 1) * 256
            change = response(site, time, f[i]) / response(site, END, f[i])
            assert ours[k, i] / fixed[k, i] - 1 == pytest.approx(change - 1, rel=0.02)


def test_a_short_signal_is_left_as_it_is():
    assert not compiled(event())._checked.terms[0].signal.rotating


@pytest.mark.slow(ci=True)
def test_the_sky_integral_is_that_of_a_grid():
    free, inner = ["chirp_mass", "ra", "dec", "phase", "geocent_time"], ["phase", "geocent_time"]
    steps = (np.arange(14) + 0.5) / 14 * 0.04
    grid = {"chirp_mass": 2.6, "ra": 1.38 + steps[:, None], "dec": -0.62 + steps}
    logs = log_ratio(in_the_telescope(free, inner), grid, exact=False)
    model = in_the_telescope(free, ["extrinsic"])
    found = log_ratio(model, {"chirp_mass": 2.6 + 1e-13 * np.arange(100)}, exact=False)
    assert logsumexp(found, b=1 / 100) == pytest.approx(logsumexp(logs, b=1 / logs.size), abs=0.08)
