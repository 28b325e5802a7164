"""Simulated data of the same size and shape as GW150914's strain and the GWTC-3 catalogue.

    python benchmarks/simulated.py FOLDER

FOLDER gets the models of benchmarks/cases in cases/, with the points at which they are timed, and
their data in data/. The seeds are fixed, and gwdsl is not used, so any two checkouts get the same
files.
"""

import argparse
import shutil
from pathlib import Path

import h5py
import lal
import lalsimulation
import numpy as np
from scipy import stats
from scipy.special import expit

Columns = dict[str, np.ndarray]

START, SECONDS, RATE = 1126259446, 32, 4096  # of the strain files: GPS s, s and Hz
NETWORK_SNR = 24.0  # optimal; it sets the distance
BINARY = {
    "chirp_mass": 31.0, "mass_ratio": 0.85, "chi_1": 0.1, "chi_2": -0.15, "ra": 2.0, "dec": -1.2,
    "theta_jn": 2.6, "psi": 1.6, "phase": 2.0, "geocent_time": 1126259462.41,
}  # fmt: skip

EVENTS, SAMPLES, FOUND, DRAWN = 69, 1000, 40_969, 73_280_198
POPULATION = {
    "alpha": 3.4, "beta": 1.1, "mmin": 5.0, "mmax": 87.0, "lam": 0.04, "mpp": 34.0, "sigpp": 3.6,
    "delta_m": 4.8, "mu_chi": 0.28, "var_chi": 0.03, "xi": 0.66, "sigma_tilt": 1.5, "kappa": 2.9,
}  # fmt: skip
COORDINATES = "mass_1_source mass_ratio redshift a_1 a_2 cos_tilt_1 cos_tilt_2".split()
# An event is measured in y = (ln detector-frame chirp mass, q, ln z, a_1, a_2, cos tilts).
ERRORS = np.array([0.08, 0.2, 0.25, 0.4, 0.5, 0.8, 1.0])
LOWER = np.array([-np.inf, 0.05, -np.inf, 0, 0, -1, -1])
UPPER = np.array([np.inf, 1, np.inf, 1, 1, 1, 1])


def write_csv(path: Path, columns: Columns, digits: int = 9) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, f"%.{digits}g", ",", header=",".join(columns), comments="")


def noise_spectrum() -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz, and the PSD of early Advanced LIGO in 1/Hz, held constant below 15 Hz."""
    frequencies = np.fft.rfftfreq(SECONDS * RATE, 1 / RATE)
    series = lal.CreateREAL8FrequencySeries(
        "psd", 0, 0, 1 / SECONDS, lal.DimensionlessUnit, len(frequencies) + 1
    )
    lalsimulation.SimNoisePSDaLIGOEarlyHighSensitivityP1200087(series, 10)
    return frequencies, series.data.data[np.maximum(np.arange(len(frequencies)), 15 * SECONDS)]


def signal(detector: str, frequencies: np.ndarray) -> np.ndarray:
    """The Fourier transform of `BINARY`'s strain at 1 Mpc, in s, with time counted from `START`."""
    q, time, sky = BINARY["mass_ratio"], BINARY["geocent_time"], (BINARY["ra"], BINARY["dec"])
    primary = BINARY["chirp_mass"] * (1 + q) ** 0.2 / q**0.6 * lal.MSUN_SI
    plus, cross = lalsimulation.SimInspiralChooseFDWaveform(
        *(primary, q * primary, 0, 0, BINARY["chi_1"], 0, 0, BINARY["chi_2"]),
        *(1e6 * lal.PC_SI, BINARY["theta_jn"], BINARY["phase"], 0, 0, 0),
        *(1 / SECONDS, 15, RATE / 2, 20, None, lalsimulation.IMRPhenomXAS),
    )
    site = lal.cached_detector_by_prefix[detector]
    sidereal = lal.GreenwichMeanSiderealTime(time)
    f_plus, f_cross = lal.ComputeDetAMResponse(site.response, *sky, BINARY["psi"], sidereal)
    arrival = time - START + lal.TimeDelayFromEarthCenter(site.location, *sky, time)
    response = f_plus * plus.data.data + f_cross * cross.data.data
    return response * np.exp(-2j * np.pi * frequencies * arrival)


def write_event(folder: Path) -> None:
    """`BINARY` in Gaussian noise in H1 and L1, with 12 points near it and 4 far from it."""
    rng, (frequencies, psd) = np.random.default_rng(150914), noise_spectrum()
    signals = {name: signal(name, frequencies) for name in ("H1", "L1")}
    band = (frequencies >= 20) & (frequencies <= 896)
    power = sum(4 / SECONDS * np.sum((abs(h) ** 2 / psd)[band]) for h in signals.values())
    distance = np.sqrt(power) / NETWORK_SNR
    (folder / "data/strain").mkdir(parents=True, exist_ok=True)
    for name, h in signals.items():
        real, imaginary = rng.normal(0, np.sqrt(psd * SECONDS / 4), (2, len(psd)))
        strain = np.fft.irfft(h / distance + real + 1j * imaginary) * RATE
        path = folder / f"data/strain/{name[0]}-{name}_SIMULATED-{START}-{SECONDS}.hdf5"
        with h5py.File(path, "w") as file:
            file["meta/Detector"], file["strain/Strain"] = name, strain
            file["strain/Strain"].attrs.update(Xstart=START, Xspacing=1 / RATE)
        table = np.column_stack([frequencies, psd])[:: SECONDS // 4]
        np.savetxt(folder / f"cases/GW150914_{name}_psd.txt", table, ["%.2f", "%.10e"])

    points = {name: np.full(16, x) for name, x in BINARY.items()}
    points["luminosity_distance"] = np.full(16, distance)
    spread = np.repeat([1, 7], [12, 4])
    for name, width in ("chirp_mass", 1), ("mass_ratio", 0.02), ("chi_1", 0.08), ("chi_2", 0.08):
        points[name] += spread * rng.uniform(-width, width, 16)
    for name in "ra", "dec", "theta_jn", "psi":
        points[name] += spread * rng.uniform(-0.03, 0.03, 16)
    write_csv(folder / "cases/gw150914_points.csv", points, digits=15)


def chirp_mass_factor(q: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The detector-frame chirp mass over the source-frame primary mass."""
    return (1 + z) * q**0.6 / (1 + q) ** 0.2


def detected_sources(count: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The `COORDINATES` (count, 7), measurements (count, 7) and draw density of detected sources.

    Detection depends on the measurement alone, through a rough SNR. The density is normalized as if
    the rest of `DRAWN` injections had been too distant to detect.
    """
    mass = stats.truncpareto(0.9, 50, scale=2)  # m^-1.9, from 2 to 100 Msun
    draws = [mass, stats.powerlaw(2), stats.powerlaw(2, scale=1.9)]
    m, q, z = sources = np.array([each.ppf(rng.random(30 * count)) for each in draws])
    y = np.array([np.log(m * chirp_mass_factor(q, z)), q, np.log(z)])
    measured = rng.normal(y, ERRORS[:3, None])
    chirp_mass, z = np.exp(measured[[0, 2]])
    snr = 3.2 * (chirp_mass / 10) ** (5 / 6) / (z * (1 + z / 2))
    rows = np.flatnonzero((snr > 10) & (q > LOWER[1]))[:count]

    draws += [stats.triang(0)] * 2 + [stats.uniform(-1, 2)] * 2
    spins = np.array([each.ppf(rng.random(count)) for each in draws[3:]])
    sources = np.vstack([sources[:, rows], spins])
    measured = np.vstack([measured[:, rows], rng.normal(spins, ERRORS[3:, None])])
    density = np.prod([each.pdf(x) for each, x in zip(draws, sources, strict=True)], axis=0)
    return sources.T, measured.T, density * (rows[-1] + 1) / DRAWN


def population_density(sources: np.ndarray) -> np.ndarray:
    """That of cases/gwtc3.gw at `POPULATION`, up to a constant."""
    p, (m, q, z), spins, tilts = POPULATION, sources.T[:3], sources.T[3:5], sources.T[5:]

    def taper(mass: np.ndarray) -> np.ndarray:
        x = np.clip((mass - p["mmin"]) / p["delta_m"], 1e-9, 1 - 1e-9)
        return expit(1 / (1 - x) - 1 / x)

    power_law = stats.truncpareto.pdf(m, p["alpha"] - 1, p["mmax"] / p["mmin"], scale=p["mmin"])
    peak = stats.norm.pdf(m, p["mpp"], p["sigpp"])
    primary = ((1 - p["lam"]) * power_law + p["lam"] * peak) * taper(m)
    grid = np.linspace(0.0025, 0.9975, 200)
    total = np.mean(grid ** p["beta"] * taper(np.outer(m, grid)), axis=1)
    pairing = q ** p["beta"] * taper(q * m) / np.maximum(total, 1e-300)

    grid = np.linspace(0, 1.9, 2000)
    slowness = (0.31 * (1 + grid) ** 3 + 0.69) ** -0.5  # H0 / H(z)
    volume = np.interp(z, grid, np.cumsum(slowness) ** 2 * slowness) * (1 + z) ** (p["kappa"] - 1)

    mean, width = p["mu_chi"], p["sigma_tilt"]
    concentration = mean * (1 - mean) / p["var_chi"] - 1
    magnitudes = stats.beta.pdf(spins, mean * concentration, (1 - mean) * concentration).prod(0)
    aligned = stats.truncnorm.pdf(tilts, -2 / width, 0, 1, width).prod(0)
    return primary * pairing * volume * magnitudes * (p["xi"] * aligned + (1 - p["xi"]) / 4)


def write_catalogue(folder: Path) -> None:
    """Events from `POPULATION`, found injections, and 20 points within 10% of the truth."""
    rng = np.random.default_rng(3)
    sources, _, density = detected_sources(FOUND, rng)
    columns = dict(zip(COORDINATES, sources.T, strict=True))
    write_csv(folder / "data/gwtc3/injections.csv", columns | {"prior": density})

    sources, measured, density = detected_sources(10_000, rng)
    weights = population_density(sources) / density
    for index, x in enumerate(rng.choice(measured, EVENTS, p=weights / weights.sum())):
        # The prior is flat in y, so it is 1 / (m z) in the coordinates.
        bounds = (LOWER - x) / ERRORS, (UPPER - x) / ERRORS
        y = stats.truncnorm.ppf(rng.random((SAMPLES, 7)), *bounds, x, ERRORS).T
        z = np.exp(y[2])
        m = np.exp(y[0]) / chirp_mass_factor(y[1], z)
        columns = dict(zip(COORDINATES, [m, y[1], z, *y[3:]], strict=True))
        write_csv(folder / f"data/gwtc3/events/{index:02}.csv", columns | {"prior": 1 / (m * z)})
    points = {name: x * rng.uniform(0.9, 1.1, 20) for name, x in POPULATION.items()}
    write_csv(folder / "cases/gwtc3_points.csv", points)


def write_tables(folder: Path) -> None:
    rng = np.random.default_rng(8)
    x = rng.uniform(0, 10, 500)
    y = 1 + 0.5 * x + 3 * np.exp(-x / 1.5) + 0.3 * rng.standard_t(4, 500)
    write_csv(folder / "cases/regression.csv", {"x": x, "y": y})
    error = rng.uniform(9, 18, 8)
    effect = rng.normal(rng.normal(5, 4, 8), error)
    write_csv(folder / "cases/eight_schools.csv", {"effect": effect, "error": error})


def write(folder: Path) -> Path:
    shutil.copytree(Path(__file__).with_name("cases"), folder / "cases", dirs_exist_ok=True)
    write_event(folder)
    write_catalogue(folder)
    write_tables(folder)
    return folder


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    target = parser.parse_args().folder
    if target.exists() and any(target.iterdir()):
        parser.error(f"{target} is not empty")
    write(target)
