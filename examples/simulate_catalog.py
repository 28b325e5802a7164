"""Simulate the survey that models/survey.gw reads, with NumPy and SciPy alone.

    python examples/simulate_catalog.py models/survey

A detector measures ln(chirp mass), the mass ratio and ln(distance), each with normal noise. It
detects what *seems* loud enough, so selection depends on the data alone, as it really does.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.stats import norm, truncnorm

TRUTH = {"alpha": 2.5, "lam": 0.1, "mpp": 32, "sigpp": 3, "beta": 1.5, "kappa": 2}
TRUTH |= {"rate": 20, "H0": 67.74}
NOISE = np.array([0.08, 0.2, 0.25])
NAMES = ("chirp_mass", "mass_ratio", "luminosity_distance")

Z = np.linspace(0, 1.5, 3001)
SLOPE = 299792.458 / TRUTH["H0"] / np.sqrt(0.3075 * (1 + Z) ** 3 + 0.6925)
COMOVING = cumulative_trapezoid(SLOPE, Z, initial=0)  # Mpc


def power_law(index, low, high, u):
    power = index + 1
    return (low**power + u * (high**power - low**power)) ** (1 / power)


def mergers(years, rng):
    """Detector-frame primary masses, mass ratios and distances of all that merge in that time."""
    volume = 4 * np.pi * COMOVING**2 * SLOPE / 1e9 * (1 + Z) ** (TRUTH["kappa"] - 1)
    within = cumulative_trapezoid(volume, Z, initial=0)
    count = rng.poisson(TRUTH["rate"] * years * within[-1])
    z = np.interp(rng.random(count), within / within[-1], Z)
    peak = rng.normal(TRUTH["mpp"], TRUTH["sigpp"], count)
    slope = power_law(-TRUTH["alpha"], 5, 60, rng.random(count))
    mass = np.where(rng.random(count) < TRUTH["lam"], peak, slope)
    ratio = power_law(TRUTH["beta"], 5 / mass, 1, rng.random(count))
    return mass * (1 + z), ratio, np.interp(z, Z, COMOVING * (1 + Z))


def observed(mass, ratio, distance, horizon, rng):
    """What is measured, and which are detected. `horizon` is the reach at 25 Msun, in Mpc."""
    chirp = mass * (ratio**3 / (1 + ratio)) ** 0.2
    data = rng.normal(np.column_stack([np.log(chirp), ratio, np.log(distance)]), NOISE)
    return data, data[:, 2] < np.log(horizon) + 5 / 6 * (data[:, 0] - np.log(25))


def posterior(data, count, rng):
    """Under a prior that is flat in the three things measured."""
    samples = np.exp(rng.normal(data, NOISE, (count, 3)))
    ends = (np.array([0, 1]) - data[1]) / NOISE[1]
    samples[:, 1] = truncnorm.rvs(*ends, data[1], NOISE[1], count, random_state=rng)
    return dict(zip(NAMES, samples.T, strict=True))


def survey(years=1, horizon=1200, samples=300, injections=4_000_000, seed=1):
    """The events, by name, and the injections that were found."""
    rng = np.random.default_rng(seed)
    data, detected = observed(*mergers(years, rng), horizon, rng)
    events = {f"event_{i:02}": posterior(row, samples, rng) for i, row in enumerate(data[detected])}
    u = rng.random((3, injections))
    drawn = power_law(-1.5, 4, 250, u[0]), power_law(1, 0, 1, u[1]), power_law(1, 0, 20_000, u[2])
    found = observed(*drawn, horizon, rng)[1]
    return events, {n: x[found] for n, x in zip(("mass_1", *NAMES[1:]), drawn, strict=True)}


def channels(count=400, seed=1):
    """The power law and the peak as the binaries of two population syntheses, evenly spread."""
    rng, levels = np.random.default_rng(seed), (np.arange(count) + 0.5) / count
    masses = (
        power_law(-TRUTH["alpha"], 5, 60, levels),
        norm.ppf(levels, TRUTH["mpp"], TRUTH["sigpp"]),
    )
    for name, mass in zip(("field", "cluster"), masses, strict=True):
        yield (
            name,
            {"mass": mass, "ratio": power_law(TRUTH["beta"], 5 / mass, 1, rng.random(count))},
        )


def save(path, table):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack(list(table.values()))
    np.savetxt(path, rows, "%.4g", ",", header=",".join(table), comments="")


if __name__ == "__main__":
    folder, (events, found) = Path(sys.argv[1]), survey()
    for name, table in events.items():
        save(folder / "events" / f"{name}.csv", table)
    save(folder / "injections.csv", found)
    for name, table in channels():
        save(folder / f"{name}.csv", table)
    print(f"{len(events)} events and {len(found['mass_1'])} found injections are in {folder}")
