"""The time-domain likelihood, against a calculation from the raw samples."""

import lal
import numpy as np
import pytest
from helpers import START, compiled, errors, log_ratio, network_of, value
from scipy import linalg, signal, special

MODES = """import "std/ringdown.gw"
let ra = 1.95
let dec = -1.27
let psi = 0.82
param final_mass ~ Uniform(60 Msun, 100 Msun)
param final_spin ~ Uniform(0, 0.99)
param scale ~ Uniform(0, 5e-21)
param first[4], second[4] ~ iid(Normal(0, scale))
let modes = kerr_mode(final_mass, final_spin, 2, 2, 0, first) +
            kerr_mode(final_mass, final_spin, 2, 2, 1, second)
"""
SIMULATED = f"""{MODES}let geocent_time = {START + 2} s
let truth = inject(modes, final_mass = 70 Msun, final_spin = 0.7, first = elliptical(1e-21, 1, 0.5),
                   second = [0, 0, 0, 0])
data network = simulate(["H1", "L1"], psd = "aLIGOZeroDetHighPower", noise = "gaussian", seed = 1,
    start = {START} s, duration = 4 s, band = [20 Hz, 1024 Hz], signal = truth)
observe network ~ TimeDomainNoise(modes, duration = 0.1 s)
"""


def vectors(first, second):
    both = {"first": first, "second": second}
    return {f"{name}[{i}]": x[..., i] for name, x in both.items() for i in range(4)}


# M ω for a spin of 0.69, from Leaver's method in the qnm package (Stein 2019, arXiv:1908.10377).
QNM = [
    ("2, 2, 0", 0.528221 - 0.081162j),
    ("2, 2, 1", 0.516482 - 0.245412j),
    ("2, 2, 3", 0.465790 - 0.587592j),
    ("3, 3, 0", 0.837207 - 0.083287j),
    ("2, 1, 0", 0.452986 - 0.082389j),
    ("4, 4, 1", 1.129280 - 0.254604j),
    ("3, 2, 0", 0.755127 - 0.084568j),
    ("2, 0, 0", 0.393452 - 0.084634j),
]


@pytest.mark.parametrize(("mode", "omega"), QNM)
def test_kerr_modes(mode, omega):
    arguments, seconds = f"60 Msun, 0.69, {mode}", 60 * lal.MTSUN_SI
    found = (
        2 * np.pi * value(f"kerr_frequency({arguments})"),
        1 / value(f"kerr_damping_time({arguments})"),
    )
    assert np.multiply(found, seconds) == pytest.approx([omega.real, -omega.imag], rel=1e-4)


def test_gw150914_from_its_samples(cases, public):
    h5py, peak, count = pytest.importorskip("h5py"), 1126259462.4083, 205
    paths = {
        n: public / "strain" / f"{n[0]}-{n}_LOSC_4_V2-1126259446-32.hdf5" for n in ("H1", "L1")
    }
    lines = [
        f'data {n} = strain("{p}", psd = "{cases}/GW150914_{n}_psd.txt")' for n, p in paths.items()
    ]
    model = compiled(
        "\n".join(lines)
        + f"""\n{MODES}let geocent_time = {peak} s
        data network = segment([H1, L1], start = 1126259458 s, duration = 8 s,
            band = [20 Hz, 512 Hz], roll_off = 1 s)
        observe network ~ TimeDomainNoise(modes, duration = 0.2 s)"""
    )
    first, second = np.array([[-2.0, 1.1, 0.5, 1.6], [1.5, -2.0, -1.0, -1.2]]) * 1e-21
    times, expected = np.arange(count) / 1024, 0
    rates = [-1j * dict(QNM)[f"2, 2, {n}"] / (68 * lal.MTSUN_SI) for n in (0, 1)]
    for name, path in paths.items():
        site = lal.cached_detector_by_prefix[name]
        with h5py.File(path) as file:
            raw = file["strain/Strain"][:]
        taps = signal.firwin(16385, [19.9, 512], pass_zero=False, window=("kaiser", 14), fs=4096)
        start = peak - 1126259446 + lal.TimeDelayFromEarthCenter(site.location, 1.95, -1.27, peak)
        near = slice(16 * 4096, 17 * 4096)
        filtered = signal.fftconvolve(raw, taps, "same")[near]
        data = np.sinc((start - 16 + times)[:, None] * 4096 - np.arange(4096)) @ filtered
        f = np.linspace(0, 512, 4097)
        psd = np.interp(f, *np.loadtxt(cases / f"GW150914_{name}_psd.txt").T)
        psd[f < 20] = 10 * psd[f >= 20].max()
        acf = np.trapezoid(psd * np.cos(2 * np.pi * f * times[:, None]), f)
        sidereal = lal.GreenwichMeanSiderealTime(peak)
        plus, cross = lal.ComputeDetAMResponse(site.response, 1.95, -1.27, 0.82, sidereal)
        amplitudes = (plus * complex(*x[:2]) + cross * complex(*x[2:]) for x in (first, second))
        wave = sum(x * np.exp(rate * times) for x, rate in zip(amplitudes, rates, strict=True)).real
        expected += (data - wave / 2) @ linalg.solve_toeplitz(acf, wave)
    point = {"final_mass": 68, "final_spin": 0.69, "scale": 1e-21} | vectors(first, second)
    assert log_ratio(model, point) == pytest.approx(expected, abs=0.1)


def test_the_amplitudes_integral_is_their_average():
    point = {"final_mass": 72, "final_spin": 0.6, "scale": 1.5e-22}
    draws = np.random.default_rng(1).normal(0, point["scale"], (2, 60_000, 4))
    faint = SIMULATED.replace("elliptical(1e-21", "elliptical(3e-22")
    logs = log_ratio(compiled(faint), point | vectors(*draws))
    error = np.linalg.norm(special.softmax(logs))
    found = log_ratio(compiled(f"{faint}marginalize first, second"), point)
    assert error < 0.03 and found == pytest.approx(
        special.logsumexp(logs, b=1 / len(logs)), abs=4 * error
    )


def test_the_noise_is_whitened():
    quiet = SIMULATED.replace(", signal = truth", "").replace("0.1 s", "0.5 s")
    white = compiled(quiet)._checked.terms[0].data.white
    assert white.var() == pytest.approx(1, abs=4 * np.sqrt(2 / white.size) + 0.02)  # 2% is cut


def test_an_injected_mode_is_the_model():
    text = SIMULATED.replace('"gaussian", seed = 1', '"zero"')
    point = {"final_mass": 70, "final_spin": 0.7, "scale": 1e-21}
    first = 1e-21 * np.array([np.cos(1), -np.sin(1), np.sin(1) / 2, np.cos(1) / 2])
    for start in "", f", start = {START + 2.003} s":
        model = compiled(text.replace("0.1 s", f"0.1 s{start}"))
        assert network_of(model).powers.sum() > 50
        assert model.log_likelihood(point | vectors(first, np.zeros(4))) > -0.1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("let ra = 1.95", "param ra ~ Uniform(0, 1)", "ra"),
        ("TimeDomainNoise(modes, duration = 0.1 s)", "GaussianNoise(modes)", "use TimeDomainNoise"),
        ("duration = 0.1 s", "duration = 3 s", "the duration must be from"),
        ("duration = 0.1 s", f"duration = 0.1 s, start = {START + 1} s", "before the modes"),
        ("1024 Hz", "256 Hz", "can pass the band's upper edge"),
        ("2, 2, 1, second", "2, 3, 0, second", "(2, 3, 0)"),
        ("Uniform(0, 0.99)", "Uniform(0, 1.2)", "tabulated for spins"),
    ],
)
def test_bad_input(old, new, message):
    assert message in errors(SIMULATED.replace(old, new))
