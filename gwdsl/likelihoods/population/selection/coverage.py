"""Whether a population stays within the region that the injections or volumes cover."""

from collections.abc import Iterator, Sequence

import numpy as np

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.sample_sum import on_samples
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import event, events, expand, reach
from gwdsl.likelihoods.population.model.draws import cycled, draw_roughly, evaluate
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled
from gwdsl.likelihoods.population.recycling.samples import Dataset
from gwdsl.likelihoods.population.selection.runs import Coverage, Run

# Detection fades gradually with these, so found injections stop abruptly only where draws did.
_GRADUAL = "mass_1_source mass_2_source mass_ratio redshift a_1 a_2 chi_1 chi_2".split()
_OUTERMOST = 50  # injections, whose spacing is compared with that of as many next to them
_ABRUPT = 1.7  # that ratio is 1 at a sharp edge, 2.4 where the density falls linearly to zero
_DRAWS = 2048
_TAIL = 1e-4
_LEEWAY = 0.03


def covered_ranges(dataset: Dataset, found: Recycled, frame: Sequence[str]) -> Coverage:
    """Of injections, as they were given and in the coordinates `frame`."""
    ranges, known = {}, reach(frame)
    for name in [name for name in _GRADUAL if name in known and found.bounds[-1] > 10 * _OUTERMOST]:
        node = expand(event(name), events(frame), dataset.cosmology)
        values = np.sort(on_samples([node], found.columns, {})[0])
        ranges[name] = (_edge(values, -np.inf), _edge(values[::-1], np.inf))
    for factor in dataset.prior:
        if factor.distribution and factor.names[0] in known:
            guesses = ranges.get(factor.names[0], (-np.inf, np.inf))
            ends = zip(factor.distribution.support(), guesses, strict=True)
            low, high = (guess if end.inputs else float(value_of(end)) for end, guess in ends)
            ranges[factor.names[0]] = low, high
    return ranges


def _edge(values: np.ndarray, otherwise: float) -> float:
    outer, inner = abs(np.diff(values[[0, _OUTERMOST, 2 * _OUTERMOST]]))
    return float(values[0]) if outer < _ABRUPT * inner else otherwise


def overreach(catalog: Catalog) -> Iterator[tuple[Run, str]]:
    """A message for each edge that the population crosses, somewhere in the hyper-prior."""
    if not any(run.covered for run in catalog.runs):
        return
    population, points = catalog.population, cycled(catalog.draws, _DRAWS)
    points |= draw_roughly(population, points, _DRAWS, np.random.default_rng(0), _TAIL)
    for run, name, edges in ((r, *each) for r in catalog.runs for each in r.covered.items()):
        values = evaluate(population.expanded(event(name)), points, _DRAWS)
        if not len(values := values[np.isfinite(values)]):
            continue
        for edge, reached, sign in zip(edges, (values.min(), values.max()), (-1, 1), strict=True):
            scale = abs(edge) if name.endswith("_source") else np.ptp(values)
            if sign * (reached - edge) > _LEEWAY * scale:
                yield (
                    run,
                    (
                        f"the population reaches {name} = {reached:.3g}, outside the region that "
                        f"the selection covers, which ends at {edge:.3g}"
                    ),
                )
