"""Population blocks: densities of an event's variables, in any system of coordinates."""

from dataclasses import dataclass, field, replace

import numpy as np

from .binaries import SYSTEMS, unit_of
from .cosmologies import in_volume
from .draft import Formula, Range, log_product
from .formulas import centred, variable
from .laws import Law, law, power_law, taper, truncated, value, weighted

# By name without "_source". Each event has samples well within the inner ranges, in either frame.
RANGES = {
    "mass_1": Range(6, 15, 70, 100, "Msun"),
    "total_mass": Range(10, 25, 120, 170, "Msun"),
    "chirp_mass": Range(4, 10, 50, 70, "Msun"),
    "mass_ratio": Range(0.1, 0.4, 0.95, 1),
    "symmetric_mass_ratio": Range(0.1, 0.2, 0.2498, 0.25),
    "redshift": Range(0, 0.15, 0.7, 1.2),
    "luminosity_distance": Range(100, 800, 4500, 7000, "Mpc"),
}


@dataclass
class Block:
    name: str
    system: tuple[str, ...] = ()
    lines: dict[str, Law] = field(default_factory=dict)
    log_share: float = 0  # of its draws that are possible events
    volume: Formula | None = None  # in Gpc³, that gives its number of events from the rate at z = 0

    def say(self, draft):
        lines = draft.shuffled(f"    {name} ~ {each}\n" for name, each in self.lines.items())
        draft.say(f"population {self.name} {{\n{''.join(lines)}}}")
        return self

    def log_density(self, events, universe, v):
        """In detector-frame masses and distance, and its other variables."""
        at = v | events.variables(universe)
        jacobian = events.binaries.log_jacobian(self.system, universe) if self.system else 0
        lines = (each.log_density(at[name], at) for name, each in self.lines.items())
        return log_product(lines) + jacobian - self.log_share


def wide(draft, universe, system):
    """One with no parameters that covers every sample, as a sampling prior does."""
    block = Block(draft.name("wide"), system)
    for name in system:
        unit, index = unit_of(name), draft.quantity(draft.rng.choice([0, 0, 1, 2]))
        top = {"Msun": 500, "Mpc": 15000}.get(unit, 2 if name == "redshift" else 1)
        high = draft.quantity(0.25 if "symmetric" in name else top, unit)
        high = variable(system[0]) if name.startswith("mass_2") else high
        block.lines[name] = power_law(draft, index, draft.quantity(0, unit), high)
    if system and draft.rng.random() < 0.4:
        span = Range.of(0, 2) if "redshift" in system else Range.of(10, 15000, "Mpc")
        block.lines[system[2]] = in_volume(draft, universe, span)
    return block


def line(draft, block, name, span):
    """Later lines may depend on its variable."""
    block.lines[name] = law(draft, span, 1, name)
    draft.rows.append(centred(draft, variable(name), span))


def astrophysical(draft, universe):
    systems = [each for each in SYSTEMS if "redshift" in each and "source" in each[0]]
    block = Block(draft.name("pop"), draft.rng.choice(draft.rng.choice([systems, SYSTEMS])))
    first, second, distance = block.system
    draft.rows = []
    choice = draft.rng.random()
    if distance == "redshift" and choice < 0.6:
        _merger_rate(draft, block, universe)
    elif choice < 0.8:
        line(draft, block, distance, RANGES[distance])
    else:
        block.lines[distance] = in_volume(draft, universe, RANGES[distance])
    span = RANGES[first.removesuffix("_source")]
    if second.startswith("mass_2") and draft.rng.random() < 0.3:
        with draft.apart_from_rows():
            block.lines[first] = block.lines[second] = law(draft, replace(span, inner_low=7), 1)
        block.log_share = np.log(0.5)  # the rest would have the lighter one first
    elif second.startswith("mass_2"):
        line(draft, block, first, span)
        low = value(draft, 2, 5, "Msun")
        block.lines[second] = power_law(draft, value(draft, -2, 3), low, variable(first))
    elif block.system[:2] == ("mass_1_source", "mass_ratio") and draft.rng.random() < 0.5:
        _power_law_and_peak(draft, block)
    else:
        line(draft, block, first, span)
        line(draft, block, second, RANGES[second])
    return block


def _merger_rate(draft, block, universe):
    draft.say('import "std/redshifts.gw"')
    kappa, span = value(draft, -2, 4), RANGES["redshift"]
    if draft.rng.random() < 0.6:
        text, shape = f"PowerLawRedshift({kappa}, 1.2)", lambda z, v: (1 + z) ** kappa.at(v)
        text = draft.either(text, f"UniformSourceFrame(0, 1.2) * (1 + redshift)^({kappa})")
    else:
        gamma, peak = value(draft, 0, 4), value(draft, 0.5, 2)
        text = f"MadauDickinson({gamma}, {kappa}, {peak}, 1.2)"

        def shape(z, v):
            fall = ((1 + z) / (1 + peak.at(v))) ** (gamma.at(v) + kappa.at(v))
            return (1 + z) ** gamma.at(v) / (1 + fall)

    mergers = Law(
        text, lambda z, v: np.log(universe(v).volume(z) / (1 + z) * shape(z, v) / shape(0, v))
    )
    cut = truncated(mergers, draft.quantity(span.low), draft.quantity(span.high))
    block.lines["redshift"] = replace(cut, text=text)
    block.volume = Formula("", lambda v: mergers.mass(span.low, span.high, v))


def _power_law_and_peak(draft, block):
    """Talbot & Thrane (2018), as the standard library has it."""
    draft.say('import "std/masses.gw"')
    with draft.apart_from_rows():
        alpha, beta, share = value(draft, -1, 4), value(draft, -1, 4), value(draft, 0.05, 0.5)
        low, high, mean, sd, width = (
            value(draft, *each, "Msun") for each in [(3, 5), (70, 95), (25, 40), (4, 9), (1, 4)]
        )
    slope = power_law(draft, Formula("", lambda v: -alpha.at(v)), low, high)
    bell = Law("", lambda m, v: -(((m - mean.at(v)) / sd.at(v)) ** 2) / 2)
    peak = truncated(bell, low, draft.quantity(100))

    def both(m, v):
        parts = [np.exp(each.log_density(m, v)) for each in (slope, peak)]
        return np.log((1 - share.at(v)) * parts[0] + share.at(v) * parts[1])

    def rising(m, v):
        return taper(m, low.at(v), width.at(v))

    def over_primary(mass):
        return Formula("", lambda v: mass.at(v) / v["mass_1_source"])

    full = Formula("", lambda v: low.at(v) + width.at(v))
    text = f"PowerLawPeak({alpha}, {low}, {high}, {share}, {mean}, {sd}, {width})"
    block.lines["mass_1_source"] = weighted(
        Law("", both, (low, high, full)), text, rising, Range.of(0, 100)
    )
    block.lines["mass_ratio"] = weighted(
        power_law(draft, beta, over_primary(low), draft.quantity(1)),
        draft.either(
            f"Pairing({beta}, mass_1_source, {low}, {width})",
            f"PowerLaw({beta}, 0.01, 1) * taper(mass_2_source, {low}, {width})",
        ),
        lambda q, v: rising(q * v["mass_1_source"], v),
        Range.of(0, 1),
        [over_primary(full)],
    )
