"""Dark sirens with more and more galaxies, and an equation of state.

    python benchmarks/event_data.py [DATA] [--rounds N]

It gives the CPU times of checking and of a likelihood call, and the ratio of the second to that of
cases/gwtc3.gw. The events are simulated, with 1,000 samples each.
"""

import runpy
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    as_batch,
    cost_beside,
    data_folder,
    header,
    parser_for,
    positive,
    read_points,
    row,
)

ROOT = Path(__file__).parents[1]
NEARBY = runpy.run_path(str(ROOT / "examples/simulate_nearby.py"))


def worked(name: str) -> str:
    """A worked model, for data in memory."""
    survey = (ROOT / "models/nearby.gw").read_text().replace('"nearby/events/*.csv", ', "")
    text = (ROOT / f"models/{name}.gw").read_text().replace('import "nearby.gw"', survey)
    return text.replace('"nearby/galaxies.csv"', "")


def models(most: int) -> Iterator[tuple[str, str, dict[str, Any]]]:
    for count, error in (most // 40, 1e-3), (most // 4, 1e-3), (most, 1e-3), (most // 4, 1e-4):
        events, _, galaxies = NEARBY["survey"](50, 1000, count)
        galaxies["error"] = np.full(50 * count, error)
        title = f"50 dark sirens of {count:,} galaxies, with redshift errors of {error:g}"
        yield title, worked("dark_sirens"), {"events": events, "galaxies": galaxies}
    events, *_ = NEARBY["survey"](110, 1000)
    yield "an equation of state, for 110 events", worked("equation_of_state"), {"events": events}


def main() -> None:
    import gwdsl

    parser = parser_for(__doc__)
    parser.add_argument("--rounds", type=positive, default=5, metavar="N")
    parser.add_argument("--galaxies", type=positive, default=40_000, help="the most for an event")
    options = parser.parse_args()
    with data_folder(options.data) as data:
        points = read_points(data / "cases/gwtc3_points.csv")
        reference, usual = gwdsl.compile(data / "cases/gwtc3.gw"), as_batch(points)
        reference.log_likelihood(usual)
        header("model", "check", "a call", "over `gwtc3.gw`'s")
        for title, text, tables in models(max(40, options.galaxies)):
            began = time.process_time()
            model = gwdsl.compile(source=text, data=tables)
            check, drawn = time.process_time() - began, model.sample_prior(len(points), seed=1)
            model.log_likelihood(drawn)
            calls = partial(model.log_likelihood, drawn), partial(reference.log_likelihood, usual)
            batch, ratio = cost_beside(*calls, options.rounds)
            call = batch / len(points)
            row(title, f"{check:.1f} s", f"{1e3 * call:.2f} ms", f"{ratio:.2f}")


if __name__ == "__main__":
    main()
