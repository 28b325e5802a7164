"""Parameters that a population leaves unmodelled keep the distribution of the sampling prior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from gwdsl.errors import error, listing
from gwdsl.graph.passes.rewriting import merge_duplicates
from gwdsl.likelihoods.population.model.coordinates import (
    DISTANCES,
    ORIENTATION,
    interconvertible,
    names_in,
    reach,
)
from gwdsl.likelihoods.population.model.isotropy import favours_inclinations, is_anisotropic
from gwdsl.likelihoods.population.recycling.samples import Dataset, Factor
from gwdsl.physics.names import STANDARD
from gwdsl.syntax.units import MASS

_EFFECTIVE = ("chi_eff", "chi_p")
_ALIGNED = ("chi_1", "chi_2")
_TILTED = {"a_1", "a_2", "cos_tilt_1", "cos_tilt_2"}


@dataclass(frozen=True)
class Partition:
    """An event's parameters, split into the population's `own` and factors `kept` for the rest.

    If the population has `effective` spins (χ_eff and χ_p, or the aligned parts of tilted ones),
    the component spins are among those kept, with their density conditional on the effective ones.
    """

    own: tuple[str, ...]
    kept: tuple[Factor, ...]
    effective: tuple[str, ...]
    anisotropic: tuple[Factor, ...] = ()  # among those kept
    unsampled: tuple[Factor, ...] = ()  # factors of `others` that the events' prior omits

    @property
    def names(self) -> list[str]:
        return [*self.own, *_names(self.kept)]

    @property
    def physical(self) -> list[Factor]:
        """The kept factors that affect detection: all but the isotropic angles."""
        found = [f for f in self.kept if f in self.anisotropic or {*f.names} - ORIENTATION]
        return with_parents(found, self.kept)

    def agrees_with(self, other: Partition) -> bool:
        ours, theirs = self.physical, other.physical
        matched = all(any(identical(a, b) for b in theirs) for a in ours)
        return matched and len(ours) == len(theirs) and self.effective == other.effective


def with_parents(chosen: Sequence[Factor], factors: Sequence[Factor]) -> list[Factor]:
    """The `factors` that are `chosen`, or that a chosen one is conditional on."""
    needed = {*_names(chosen), *names_in(*(factor.log_density for factor in chosen))}
    found = [factor for factor in factors if not needed.isdisjoint(factor.names)]
    return with_parents(found, factors) if len(found) > len(chosen) else found


def identical(first: Factor, second: Factor) -> bool:
    if first is second or first.names != second.names:
        return first is second
    one, other = merge_duplicates([first.log_density, second.log_density])
    return one is other and not any(name.startswith("#") for name in names_in(one))


def for_events(names: Sequence[str], dataset: Dataset, others: Sequence[Factor]) -> Partition:
    """The partition for posterior samples. `others` take precedence over the dataset's prior."""
    origin, stated = dataset.files[0].origin, reach(dataset.names)
    if lacking := [name for name in names if name not in stated]:
        raise error(
            f"the population has {listing(lacking)}, and the prior of {origin} is over "
            f"{listing(dataset.names)} alone",
            f"state the prior over {lacking[0]} too, or leave it out of the population",
        )
    effective = _summaries(names, dataset.names)
    own = tuple(name for name in names if name not in effective)
    offered = [factor for factor in others if reach(own).isdisjoint(factor.names)]
    given = [factor for factor in offered if stated.issuperset(factor.names)]
    unsampled = tuple(factor for factor in offered if factor not in given)
    if angles := [n for n in _names([*filter(is_anisotropic, unsampled)]) if n not in stated]:
        raise error(
            f"others is not isotropic in {listing(angles)}, and the prior of {origin} is over "
            f"{listing(dataset.names)} alone",
            f"state the prior over {angles[0]} too, or leave it out of others",
        )
    covered = reach([*own, *_names(given)])
    rest = [factor for factor in dataset.prior if covered.isdisjoint(factor.names)]
    # A population of source-frame masses alone takes the prior's distances, and not its masses.
    for kept in rest, [factor for factor in rest if not any(map(_is_mass, factor.names))]:
        anisotropic = (*filter(is_anisotropic, given), *filter(favours_inclinations, kept))
        partition = Partition(own, (*given, *kept), effective, anisotropic, unsampled)
        if interconvertible(partition.names, dataset.names):
            return partition
    if not (left := [name for name in dataset.names if name not in covered]):
        raise error(
            f"the population and its others are over {listing(partition.names)}, which is not "
            f"one choice of coordinates for {listing(dataset.names)} of {origin}",
            "leave out each variable that follows from the rest",
        )
    if "comoving_distance" in names and {*DISTANCES} & {*left}:
        hint = "write the line for redshift, and use comoving_distance in its weight"
        raise error("gwdsl cannot derive a redshift from comoving_distance", hint)
    raise error(
        f"the population has no distribution for {listing(left)}, and the prior of {origin} does "
        "not give one apart from the other variables",
        "add them to the population, or give theirs as Catalog(..., others = a_population)",
    )


def _summaries(names: Sequence[str], stated: Sequence[str]) -> tuple[str, ...]:
    """The population's spin variables that summarize the prior's component spins."""
    for summaries, components in (_ALIGNED, _TILTED), (_EFFECTIVE, {*_ALIGNED, *_TILTED}):
        found = tuple(name for name in summaries if name in names)
        summarized = components & reach(stated) and not components & reach(names)
        if found and summarized and not {*found} <= {*stated} & {*_ALIGNED}:
            return found
    return ()


def for_injections(
    reference: Partition, dataset: Dataset, related: Sequence[str] = ()
) -> Partition:
    """The partition for injections, which are reweighted to the factors that the events keep.

    They keep their own distribution of angles, and of the variables that are `related` to others.
    """
    covered = reach([*reference.own, *_names(reference.physical)])
    free = [f for f in dataset.prior if covered.isdisjoint(f.names)]
    angles = [f for f in free if ORIENTATION.union(related).issuperset(f.names)]
    partition = Partition(reference.own, (*reference.physical, *angles), reference.effective)
    if interconvertible(partition.names, dataset.names):
        return partition
    origin = dataset.files[0].origin
    if lacking := [name for name in partition.names if name not in reach(dataset.names)]:
        raise error(
            f"the events have {listing(lacking)}, and the prior of {origin} does not say how "
            "the injections' were drawn",
            "state that too, as in prior = [column(...), a_population]",
        )
    extra = [name for name in dataset.names if name not in reach(partition.names)]
    raise error(
        f"the prior of {origin} is also over {listing(extra)}, for which neither the population "
        "nor the events' prior has a distribution",
        "state the events' prior over them too, as in prior = [column(...), a_population]",
    )


def _names(factors: Sequence[Factor]) -> list[str]:
    return [name for factor in factors for name in factor.names]


def _is_mass(name: str) -> bool:
    return name in STANDARD and STANDARD[name].dimension == MASS
