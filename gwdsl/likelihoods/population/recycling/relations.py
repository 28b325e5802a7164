"""Give each event's samples a density estimate for the variables that a population fixes."""

from collections.abc import Sequence

import numpy as np

from gwdsl.errors import error, listing
from gwdsl.likelihoods.population.recycling.conditional_density import MIN_SAMPLES, fit
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET, Recycled
from gwdsl.physics.names import STANDARD, Standard


def with_estimates(
    events: Recycled,
    frame: Sequence[str],
    related: Sequence[str],
    origins: Sequence[str],
    raised: int = 0,
    resampling: np.random.Generator | None = None,
) -> Recycled:
    ranges = [STANDARD.get(name, Standard("")) for name in related]
    bounds, parts = [(each.low, each.high) for each in ranges], []
    for origin, start, end in zip(origins, events.bounds, events.bounds[1:], strict=False):
        given, own = (
            np.column_stack([events.columns[f"@{name}"][start:end] for name in names])
            for names in (frame, related)
        )
        offsets = events.columns[OFFSET.detail][start:end]
        distinct = min(len(np.unique(each[offsets > -np.inf])) for each in own.T)
        if distinct < MIN_SAMPLES:
            message = f"{origin} has {distinct} distinct values of {listing(related)}"
            hint = f"give {MIN_SAMPLES} at least, and some thousands if you can"
            raise error(f"{message}, too few for a density estimate", hint)
        if len(related) > 1 and abs(np.corrcoef(own.T)[0, 1]) > 1 - 1e-9:
            message = f"in {origin}, one of {listing(related)} follows from the other"
            raise error(message, "give a relation for one of them alone")
        parts.append(fit(given, own, offsets, bounds, raised, resampling))
    fitted = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    return Recycled(events.columns | fitted, events.bounds)
