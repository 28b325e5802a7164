"""Signals that last minutes: their cost, and whether the segment holds them."""

import lal
import lalsimulation
import numpy as np
import pytest
from helpers import START, TRUTH, compiled, errors, event
from hypothesis import given
from hypothesis import strategies as st

import gwdsl
from gwdsl.likelihoods.strain import signal_duration
from gwdsl.likelihoods.strain.model.inner_products import time_series
from gwdsl.physics.waveforms import Waveform

STARS = {"chirp_mass": 1.2, "luminosity_distance": 100.0, "chi_1": 0.0, "chi_2": 0.0}


def stars(duration, lowest, prior="Uniform(1.1999 Msun, 1.2001 Msun)", mass=1.2):
    text = event(
        ["chirp_mass", "phase", "geocent_time"],
        priors={"chirp_mass": prior},
        truth=STARS | {"chirp_mass": mass},
        signal='cbc("IMRPhenomXAS_NRTidalv2", lambda_1 = 300, lambda_2 = 500)',
        data=f'"L1", duration = {duration} s, band = [{lowest} Hz, 512 Hz]',
    )
    return text.replace(f"start = {START}", f"start = {START + 4 - duration}")


def test_the_nodes_do_not_grow_with_the_duration():
    nodes = []
    for duration, lowest in [(32, 40), (256, 18)]:
        model = compiled(stars(duration, lowest))
        nodes.append(int(model._fast.method.split()[2]))
        points = TRUTH | {"chirp_mass": 1.2 + np.linspace(-1e-7, 1e-7, 3)}
        exact = model.log_likelihood(points, exact=True)
        np.testing.assert_allclose(model.log_likelihood(points), exact, rtol=0, atol=0.05)
    assert nodes[1] < 1.5 * nodes[0] < 150


@pytest.mark.slow
@pytest.mark.parametrize("slip, agrees", [(slice(-2, None), True), (slice(None, 400), False)])
def test_only_a_real_difference_makes_lal_fill_its_whole_grid(monkeypatch, slip, agrees):
    original = Waveform._on_band

    def emptied(self, *arguments):
        original(self, *arguments)
        bins = np.arange(self.grid.band[0], self.grid.band[1] + 1)
        arguments[-1][:, np.isin(self.grid.bins, bins[slip])] = 0

    monkeypatch.setattr(Waveform, "_on_band", emptied)
    assert ("LAL makes them all" not in compiled(stars(32, 40))._fast.method) == agrees


@pytest.mark.slow
def test_a_segment_that_is_too_short():
    assert "even the shortest signal" in errors(stars(8, 25))
    wide = "Uniform(2.5 Msun, 9 Msun)"
    heavy, light = (compiled(stars(8, 25, wide, mass)) for mass in (8.0, 2.6))
    assert "loses" in heavy.warnings[0].message and "at least" in heavy.warnings[0].hint
    assert np.isfinite(heavy.log_likelihood(TRUTH | {"chirp_mass": 8.0}))
    with pytest.raises(gwdsl.ModelError, match="the signal that fits best lasts"):
        light.run(seed=1)
    assert not compiled(stars(128, 23)).warnings


@pytest.mark.parametrize("masses", [(1.4, 1.3), (9.0, 1.5), (12.0, 8.0)])
def test_the_chirp_time_is_the_waveforms_own(masses):
    frequencies = lal.CreateREAL8Vector(2)
    frequencies.data = [25, 25.0001]
    bodies = [mass * lal.MSUN_SI for mass in masses] + [0] * 6
    plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
        0, *bodies, 20, 1e22, 0, None, lalsimulation.IMRPhenomXAS, frequencies
    )
    delay = np.angle(plus.data.data[1] / plus.data.data[0]) / (2 * np.pi * 1e-4)
    assert signal_duration.chirp_time(25, *masses) == pytest.approx(delay, rel=0.06)


@given(st.integers(1, 40), st.integers(0, 10**6), st.integers(2, 10**7), st.integers(1, 50))
def test_a_time_series_is_the_plain_sum(size, first, length, count):
    spectrum = np.random.default_rng(size).normal(size=(size, 2)).view(complex)[:, 0]
    turns = np.outer(first + np.arange(size), np.arange(count)) % length / length
    expected = spectrum @ np.exp(-2j * np.pi * turns)
    np.testing.assert_allclose(time_series(spectrum, first, length, count), expected, atol=1e-10)
