"""Catalogues: a population, its events' samples, their selection and their rate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from . import blocks, cosmologies
from .binaries import SYSTEMS, Binaries
from .draft import POINTS, Formula, Range
from .formulas import centred, variable
from .laws import any_range, declare, law, parameter, power_law
from .quadrature import panels


@dataclass(frozen=True)
class Events:
    """Posterior samples, or injections."""

    binaries: Binaries | None
    others: dict[str, np.ndarray]
    weights: np.ndarray

    def variables(self, universe):
        return self.others | (self.binaries.coordinates(universe) if self.binaries else {})


@dataclass(frozen=True)
class Survey:
    """What the files of a model share."""

    physical: bool  # whether events have masses and a distance
    others: dict[str, Range]
    cosmology: str  # that of the files
    universe: cosmologies.Universe


def write(draft):
    rng, draft.keyword = draft.rng, "hyper"
    survey, universe = _survey(draft)
    population, log_population, described = _population(draft, survey, universe)
    events = [_events(draft, survey, 30, narrow=True) for _ in range(rng.choice([1, 2, 4]))]
    prior, rest = _priors(draft, survey)
    stated = _files(draft, survey, {f"event_{i}.csv": x for i, x in enumerate(events)}, prior, rest)
    draft.say(f'data {(name := draft.name("events"))} = posteriors("event_*.csv", {stated})')

    def log_weights(events, drawn, drawn_rest, v):
        """What the population leaves out keeps the sampling prior."""
        kept = [rest[key] for key in rest if key not in described]
        above = sum(each.log_density(events, survey.universe, {}) for each in kept)
        below = sum(
            x.log_density(events, survey.universe, {}) for x in (drawn, *drawn_rest.values())
        )
        return log_population(events, v) + above - below + np.log(events.weights)

    for each in events:
        draft.terms.append(
            lambda v, x=each: logsumexp(log_weights(x, prior, rest, v)) - np.log(x.weights.sum())
        )
    time, arguments = draft.quantity(rng.choice([1e6, 3e7]), "s"), "max_variance = inf"
    choice = rng.choice(["injections", "injections", "expression", "none"])
    if choice == "injections":
        found, drawn, total = (
            _events(draft, survey, 150, narrow=False),
            _priors(draft, survey),
            2000,
        )
        stated = _files(draft, survey, {"found.csv": found}, *drawn)
        draft.say(f'selection injections("found.csv", {stated}, total = {total}, time = {time})')
        fraction = Formula("", lambda v: np.exp(logsumexp(log_weights(found, *drawn, v))) / total)
    elif choice == "expression" and isinstance(population, blocks.Block):
        fraction, arguments = _expression(draft, population, survey), f"{arguments}, time = {time}"
    else:
        draft.say("selection none")
        fraction = None
    draft.say(f"observe {name} ~ Catalog({population.name}, {arguments})")
    if fraction:
        draft.terms.append(lambda v: -len(events) * np.log(fraction.at(v)))
        if population.volume and rng.random() < 0.7:
            _rate(draft, len(events), population.volume, time, fraction)
    # Astropy's volumes are matched to 1e-6, and each event's density enters twice.
    exact = 2 * len(events) * (1e-6 if survey.physical else 1e-8 * len(described))
    draft.allow(exact, exact + 2 * len(events) * 2e-7 * len(described))


def _survey(draft):
    physical, others = draft.rng.random() < 0.75, {}
    for _ in range(draft.rng.choice([0, 0, 1] if physical else [1, 2])):
        spins = {"chi_1": Range.of(-1, 1), "a_2": Range.of(0, 1), "cos_tilt_1": Range.of(-1, 1)}
        name, span = draft.name("x"), any_range(draft, further_units=())
        others |= [draft.rng.choice([(name, span), draft.rng.choice(list(spins.items()))])]
    if not physical:
        return Survey(False, others, "", None), lambda v: None
    _, universe = cosmologies.declare(draft, may_vary=True)
    text, assumed = cosmologies.choose(draft)
    return Survey(True, others, text, assumed({})), universe


def _population(draft, survey, universe):
    """One block or a mixture of two; its log density; and the variables that it has."""
    kept = [key for key in survey.others if not survey.physical or draft.rng.random() < 0.7]
    parts = []
    for _ in range(draft.rng.choice([1, 1, 1, 1, 2])):
        draft.rows = []
        block = (
            blocks.astrophysical(draft, universe)
            if survey.physical
            else blocks.Block(draft.name("pop"))
        )
        for name in kept:
            blocks.line(draft, block, name, survey.others[name])
        parts.append(block.say(draft))
    described = [*parts[0].lines]
    if len(parts) == 1:
        return parts[0], lambda events, v: parts[0].log_density(events, universe(v), v), described
    share, mixed = parameter(draft, Range.of(0, 1), 0), Mixed(draft.name("pop"))
    draft.say(
        f"population {mixed.name} = Mixture({share}: {parts[0].name}, 1 - {share}: {parts[1].name})"
    )

    def log_density(events, v):
        first, second = (each.log_density(events, universe(v), v) for each in parts)
        return np.logaddexp(np.log(share.at(v)) + first, np.log1p(-share.at(v)) + second)

    return mixed, log_density, described


@dataclass(frozen=True)
class Mixed:
    name: str
    volume: None = None


def _events(draft, survey, count, narrow):
    """Most lie where any population has events, and some where it may have none."""
    rng, binaries = draft.numbers, None

    def spread(span):
        values = rng.uniform(span.inner_low, span.inner_high, count)
        stray = rng.random(count) < (0.2 if narrow else 0.6)
        return np.where(stray, rng.uniform(span.low, span.high, count), values)

    if survey.physical:
        mass, ratio = spread(Range(5, 20, 40, 110)), spread(Range(0.15, 0.55, 0.9, 0.99))
        z = spread(Range(0.02, 0.2, 0.55, 1.4))
        binaries = Binaries(mass * (1 + z), ratio * mass * (1 + z), survey.universe.distance(z))
    weights = rng.uniform(0.2, 3, count) if draft.rng.random() < 0.3 else np.ones(count)
    return Events(binaries, {name: spread(span) for name, span in survey.others.items()}, weights)


def _priors(draft, survey):
    """A block for the masses and distance, and one for each other variable."""
    system = draft.rng.choice(SYSTEMS) if survey.physical else ()
    rest = {
        name: blocks.Block(draft.name("wide"), (), {name: _covering(draft, span)})
        for name, span in survey.others.items()
    }
    return blocks.wide(draft, lambda v: survey.universe, system), rest


def _covering(draft, span):
    with draft.apart_from_rows():
        return law(draft, Range(span.low, span.low, span.high, span.high, span.unit), 0, forms=0)


def _files(draft, survey, files, prior, rest):
    """The arguments that go with them. Their columns, and the prior's, are in any coordinates."""
    system, over = (draft.either(*SYSTEMS) if survey.physical else () for _ in range(2))
    in_column, logarithm = survey.physical and draft.either(False, True), draft.either(False, True)
    for path, events in files.items():
        known = events.variables(survey.universe)
        columns = {name: known[name] for name in (*system, *survey.others)}
        if "cos_tilt_1" in columns and draft.either(False, True):
            columns["tilt_1"] = np.arccos(columns.pop("cos_tilt_1"))
        if in_column:
            density = prior.log_density(events, survey.universe, {})
            density -= events.binaries.log_jacobian(over, survey.universe)
            columns["density"] = density if logarithm else np.exp(density)
        if (events.weights != 1).any():
            columns |= [
                draft.either(("weight", events.weights), ("log_weight", np.log(events.weights)))
            ]
        draft.table(path, columns)
    parts = [each.say(draft).name for each in rest.values()]
    if in_column:
        parts.append(
            f'column("density", over = [{", ".join(over)}], log = {str(logarithm).lower()})'
        )
    elif survey.physical:
        parts.append(prior.say(draft).name)
    cosmology = f", cosmology = {survey.cosmology}" * survey.physical
    return f"prior = [{', '.join(draft.shuffled(parts))}]{cosmology}"


def _expression(draft, population, survey):
    """A chance of detection that falls with the variable that depends on no other."""
    name, line = next(iter(population.lines.items()))
    span = (blocks.RANGES | survey.others)[name]
    u = centred(draft, variable(name), span)
    draft.say(f"selection 1 / (1 + exp(3 * {u}))")
    return Formula(
        "", lambda v: line.mass(span.low, span.high, v, lambda x: expit(-3 * u.at({name: x})))
    )


def _rate(draft, count, volume, time, fraction):
    low, high = draft.quantity(0.01, "rate"), draft.quantity(1000, "rate")
    prior = power_law(draft, draft.quantity(draft.rng.choice([-1, -0.5, 0])), low, high)
    draft.relative = 1e-7  # ln L holds the expected number, and so the error of a volume

    def log_poisson(rate, v):
        expected = rate * volume.at(v) * time.at(v) / (365.25 * 86400) * fraction.at(v)
        return count * np.log(expected) - expected

    if draft.rng.random() < 0.5:
        declare(draft, "rate", prior, draft.numbers.uniform(0.02, 0.1, POINTS))
        draft.terms.append(lambda v: log_poisson(v["rate"], v))
        return
    draft.say(f"hyper rate ~ {prior}")
    draft.say("marginalize rate")
    steep = np.log(0.01) + np.geomspace(1e-6, 0.5, 20)  # if even the least rate is far too high
    logarithms, weights = panels(np.log(0.01), np.log(1000), 16, steep)
    rates = np.exp(logarithms)
    draft.marginalized["rate"] = rates, weights * rates
    draft.terms.append(
        lambda v: logsumexp(log_poisson(rates, v) + prior.log_density(rates, v), b=weights * rates)
    )
