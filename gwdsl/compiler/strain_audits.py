"""Checks that a segment of strain fits its noise model, and can hold the prior's signals."""

from dataclasses import replace

import numpy as np

from gwdsl.compiler.draws import Draws
from gwdsl.compiler.scope import Scope
from gwdsl.errors import Place, fault
from gwdsl.graph.interpreter import value_of
from gwdsl.graph.nodes import spread
from gwdsl.likelihoods.strain import containment
from gwdsl.likelihoods.strain.data_quality import Occupied, nowhere, qualities
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.physics.detectors import LONGEST_DELAY


def check_strain(term: StrainTerm, draws: Draws, scope: Scope) -> StrainTerm:
    """The term, which now knows when its signal can arrive."""
    term = replace(term, times=_arrival_times(term, draws))
    _check_duration(term, draws, scope)
    return term


def check_noise(term: NoiseTerm, draws: Draws, scope: Scope, place: Place) -> NoiseTerm:
    """The term, which now knows the quality of its data."""
    network, scale = term.network, term.whittle.scale
    if network.simulated:
        return term
    scales = None if scale.inputs else value_of(spread(scale, (network.array.axis,)))
    occupied: Occupied = nowhere
    if modelled := isinstance(term, StrainTerm):
        occupied = containment.occupied(term.signal, network, draws.values, draws.count)
    quality = tuple(qualities(network, network.data, scales, occupied))
    for kind, message, hint in (problem for each in quality for problem in each.problems()):
        # A model of noise alone is there to be compared with one that has the signal.
        if modelled or kind != "glitch":
            scope.warn(message, hint, place)
    return replace(term, quality=quality)


def _arrival_times(term: StrainTerm, draws: Draws) -> tuple[float, float]:
    network = term.network
    times = np.array([draws.of(each.time - network.start) for each in term.signal.components])
    first, last = (
        network.roll_off + LONGEST_DELAY,
        network.duration - network.roll_off - LONGEST_DELAY,
    )
    if not first <= times.min() <= times.max() <= last:
        gps = [f"{network.start + time:.3f}" for time in (times.min(), times.max(), first, last)]
        raise fault(
            f"geocent_time runs from {gps[0]} to {gps[1]} s, but only a signal from {gps[2]} to "
            f"{gps[3]} s stays clear of the segment's tapered ends",
            "narrow its prior, move or lengthen the segment, or shorten the roll_off",
        )
    return float(times.min()), float(times.max())


def _check_duration(term: StrainTerm, draws: Draws, scope: Scope) -> None:
    """Whether the best fit is among the signals that are too long is found out by the search."""
    shares, lengths = containment.lost_power(term.signal, term.network, draws.values, draws.count)
    least, worst = shares.argmin(), shares.argmax()
    mend = containment.mend(lengths[worst], term.network)
    if shares[least] > containment.NOTICEABLE:
        loss = containment.loss(shares[least], lengths[least])
        raise fault(f"even the shortest signal that the prior allows {loss}", mend)
    if shares[worst] > containment.NOTICEABLE:
        masses = {name for each in term.signal.binaries for name in each.chirp_mass.inputs}
        loss = containment.loss(shares[worst], lengths[worst])
        message = f"the signal {draws.describe(int(worst), masses)} {loss}"
        scope.warn(message, f"unless the data rule that out, {mend}", term.place)
