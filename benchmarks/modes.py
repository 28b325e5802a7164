"""How often the search for other modes corrects a result, and what it costs.

    python benchmarks/modes.py [--trials N] [--sampler NAME]

Each trial has a wide normal mode and a narrow one, at random places in a uniform prior. The narrow
one holds from 20% to 80% of the posterior. The comparison is with the same run before its
search. The narrow mode's basin is a geometric mean over the trials.
"""

import argparse
import time
from collections import Counter
from unittest.mock import patch

import numpy as np

import gwdsl
from gwdsl.samplers.validation import Validation

SHAPES = (2, 30), (5, 3), (5, 5), (5, 10), (10, 2), (10, 3)  # dimensions, and the ratio of widths
WIDE = 0.9


def text(size: int, centres: np.ndarray, widths: list[float], fractions: list[float]) -> str:
    modes = (
        f"{f}: Joint({', '.join(f'Normal(x[{i}] - {c}, {w})' for i, c in enumerate(centre))})"
        for centre, w, f in zip(centres, widths, fractions, strict=True)
    )
    return f"param x[{size}] ~ Uniform(-10, 10)\nobserve {[0] * size} ~ Mixture({', '.join(modes)})"


def basin(centres: np.ndarray, widths: list[float], fractions: list[float]) -> float:
    """The fraction of the prior where the narrow mode is the higher: a ball, cut by the bounds."""
    (narrow, wide), (p, q), size = centres, np.power(widths, -2), centres.shape[1]
    lead = 2 * np.log(fractions[0] / fractions[1]) + size * np.log(p / q)
    radius = np.sqrt((lead + p * q / (p - q) * np.sum((narrow - wide) ** 2)) / (p - q))
    centre = (p * narrow - q * wide) / (p - q)
    low, high = np.clip([centre - radius, centre + radius], -10, 10)
    x = np.random.default_rng(0).uniform(low, high, (200_000, size))
    return np.mean(np.linalg.norm(x - centre, axis=1) < radius) * np.prod((high - low) / 20)


def trial(size: int, ratio: float, sampler: str, seed: int) -> Counter:
    rng = np.random.default_rng([seed, size])
    centres, fraction = rng.uniform(-6, 6, (2, size)).round(2), round(rng.uniform(0.2, 0.8), 2)
    widths, fractions = [WIDE / ratio, WIDE], [fraction, 1 - fraction]
    model, found = gwdsl.compile(source=text(size, centres, widths, fractions)), Counter()

    def is_right(x: np.ndarray, weights: np.ndarray) -> bool:
        narrow = np.linalg.norm(x - centres[0], axis=1) < (np.sqrt(size) + 3) * widths[0]
        return abs(weights @ narrow - fraction) < 0.05

    def timed(validation: Validation, chain, of=Validation.of):
        found["right before"] += is_right(20 * chain.cube - 10, chain.weights)
        began = time.process_time()
        chain = of(validation, chain)
        found["search"] += time.process_time() - began
        return chain

    model.log_likelihood(model.prior_transform(np.full(size, 0.5)))  # compile first
    with patch.object(Validation, "of", timed):
        began = time.process_time()
        result = model.run(seed=seed, sampler=sampler)
        found["run"] += time.process_time() - began
    x = np.column_stack([result.weighted_samples[f"x[{i}]"] for i in range(size)])
    outcome = "right" if is_right(x, result.weights) else "wrong"
    found[outcome if result.converged else "flagged"] = 1
    found["log basin"] = np.log(basin(centres, widths, fractions))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--sampler", default="dynesty")
    options = parser.parse_args()
    outcomes = "right before", "right", "flagged", "wrong"
    print(f"| dimensions | ratio | basin | {' | '.join(outcomes)} | sampler | search |")
    print("|---" * 9 + "|")
    for size, ratio in SHAPES:
        found = Counter()
        for seed in range(options.trials):
            found.update(trial(size, ratio, options.sampler, seed))
        run, search, log = (found[x] / options.trials for x in ("run", "search", "log basin"))
        row = [size, ratio, f"{np.exp(log):.0e}", *(found[x] for x in outcomes)]
        print(
            f"| {' | '.join(map(str, row))} | {run - search:.1f} s | {search:.1f} s |", flush=True
        )


if __name__ == "__main__":
    main()
