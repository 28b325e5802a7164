"""Write a table of simulated events for models/catalog/event.gw.

python benchmarks/triggers.py TABLE COUNT
"""

import sys
from pathlib import Path

import numpy as np

import gwdsl

TRUTH = {"mu": 35.0, "sigma": 4.0}
SOURCES = """
let sigma = 4 Msun
param mass_1_source ~ Normal(35 Msun, sigma) in [20 Msun, 50 Msun]
param mass_ratio ~ Uniform(0.5, 1)
param redshift ~ UniformSourceFrame(0.05, 0.4)
param ra ~ Uniform(0, 2 * pi)
param dec ~ Cosine()
param theta_jn ~ Sine()
param psi ~ Uniform(0, pi)
"""
COLUMNS = {name: name for name in ("chirp_mass", "mass_ratio")} | {
    "distance": "luminosity_distance"
}
COLUMNS |= {name: name for name in ("ra", "dec", "theta_jn", "psi")}


def write(path: Path, count: int, sigma: float = TRUTH["sigma"], seed: int = 1) -> Path:
    """A third of the events have Virgo too."""
    sources = gwdsl.compile(source=SOURCES, constants={"sigma": sigma}).sample_prior(count, seed)
    lines = [",".join(["name", "detectors", "noise_seed", *(f"true_{x}" for x in COLUMNS)])]
    for i, values in enumerate(np.transpose([sources[x] for x in COLUMNS.values()]), 1):
        detectors = "H1 L1" + " V1" * (i % 3 == 0)
        lines.append(f"S{i:03},{detectors},{i}," + ",".join(f"{x:.5g}" for x in values))
    path.write_text("\n".join(lines) + "\n")
    return path


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]))
