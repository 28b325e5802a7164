"""Simulate the survey that models/nearby.gw reads, with NumPy and SciPy alone.

    python examples/simulate_nearby.py models/nearby

A detector measures each neutron-star binary's primary mass, mass ratio, ln(distance) and effective
tidal deformability, with normal noise. It detects those that *seem* to be within its reach. A
galaxy survey measures the redshifts of the host, and of others along the line of sight.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.stats import truncnorm

TRUTH = {"H0": 67.74, "lambda_14": 400, "mean": 1.4}
REACH, DISTANCE_NOISE, TIDAL_NOISE, REDSHIFT_NOISE = 200, 0.15, 150, 0.001

Z = np.linspace(0, 0.12, 2001)
SLOPE = 299792.458 / TRUTH["H0"] / np.sqrt(0.3075 * (1 + Z) ** 3 + 0.6925)
COMOVING = cumulative_trapezoid(SLOPE, Z, initial=0)  # Mpc


def redshifts(count, rng):
    within = cumulative_trapezoid(COMOVING**2 * SLOPE / (1 + Z), Z, initial=0)
    return np.interp(rng.random(count), within / within[-1], Z)


def effective_tide(first, second, q):
    return 16 / 13 * ((1 + 12 * q) * first + (q + 12) * q**4 * second) / (1 + q) ** 5


def posterior(z, log_distance, count, rng):
    """Under a prior that is flat in the mass, its ratio, ln(distance) and both deformabilities."""
    mass, q = truncnorm.rvs(-3, 6, TRUTH["mean"], 0.1, random_state=rng), rng.uniform(0.8, 1)
    tide = effective_tide(*TRUTH["lambda_14"] * (mass * np.array([1, q]) / 1.4) ** -6, q)
    seen = rng.normal([mass * (1 + z), q, tide], [0.03, 0.05, TIDAL_NOISE])
    ratios = rng.normal(seen[1], 0.05, 400 * count)
    ratios = ratios[ratios < 1]
    tides = rng.uniform(0, 5000, (2, len(ratios)))
    excess = (effective_tide(*tides, ratios) - seen[2]) / TIDAL_NOISE
    kept = np.flatnonzero(rng.random(len(ratios)) < np.exp((min(excess**2) - excess**2) / 2))[
        :count
    ]
    return {
        "mass_1": rng.normal(seen[0], 0.03, len(kept)),
        "mass_ratio": ratios[kept],
        "luminosity_distance": rng.lognormal(log_distance, DISTANCE_NOISE, len(kept)),
        "lambda_1": tides[0, kept],
        "lambda_2": tides[1, kept],
    }


def survey(events=16, samples=600, galaxies=40, seed=1):
    """The events, by name; their hosts; and the galaxies along their lines of sight."""
    rng = np.random.default_rng(seed)
    z = redshifts(100 * events, rng)
    seen = rng.normal(np.log(np.interp(z, Z, COMOVING * (1 + Z))), DISTANCE_NOISE)
    z, seen = (each[seen < np.log(REACH)][:events] for each in (z, seen))
    names = [f"event_{i:02}" for i in range(events)]
    found = {n: posterior(*row, samples, rng) for n, *row in zip(names, z, seen, strict=True)}
    along = np.column_stack([z, redshifts((events, galaxies - 1), rng)])
    along = rng.normal(along, REDSHIFT_NOISE)
    hosts = {"event": names, "z": along[:, 0], "error": np.full(events, REDSHIFT_NOISE)}
    others = {"event": np.repeat(names, galaxies), "z": np.sort(along).ravel()}
    return found, hosts, others | {"error": np.full(along.size, REDSHIFT_NOISE)}


def save(path, table):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = zip(*table.values(), strict=True)
    with path.open("w") as file:
        cells = ([x if isinstance(x, str) else f"{x:.4g}" for x in row] for row in rows)
        csv.writer(file, lineterminator="\n").writerows([table, *cells])


if __name__ == "__main__":
    folder, (events, hosts, galaxies) = Path(sys.argv[1]), survey()
    for name, table in events.items():
        save(folder / "events" / f"{name}.csv", table)
    save(folder / "hosts.csv", hosts)
    save(folder / "galaxies.csv", galaxies)
    print(f"{len(events)} events, their hosts and {len(galaxies['z'])} galaxies are in {folder}")
