"""The choices for strain: the waveform, relative binning, and the marginalizations."""

from collections.abc import Collection, Iterator

import numpy as np

from gwdsl.errors import listing
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.choices.parameters import MARGINALIZED, SAMPLED
from gwdsl.graph.nodes import ordered
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.physics import waveforms
from gwdsl.physics.names import MASSES
from gwdsl.syntax import tree

_MAX_LISTED = 12  # nodes


def likelihood(
    topic: str, _: tree.Observe, term: NoiseTerm, evaluation: Evaluation
) -> Iterator[Choice]:
    network, f = term.network, term.network.grid.frequencies
    data = f"{network.duration:g} s from {listing(network.array.names)}"
    band = f"{len(f):,} frequencies from {f[0]:g} to {f[-1]:g} Hz"
    yield Choice(topic, [], f"the Whittle likelihood of {data}, at {band}")
    yield from _noise(topic, term.whittle)
    if not isinstance(term, StrainTerm):
        yield Choice(topic, [], "noise alone", "The model gives no signal.")
        return
    for binary in term.signal.binaries:
        given = binary.arguments.keys()
        spins = "aligned spins" if given >= {*waveforms.ALIGNED} else "no spins"
        spins = "precessing spins" if given >= {*waveforms.PRECESSING} else spins
        tides = " and tides" * (given >= {*waveforms.TIDAL})
        reason = f"It takes {listing(given)} from the model."
        yield Choice(topic, [], f"{binary.approximant.name}, with {spins}{tides}", reason)
    if term.signal.rotating:
        reason = "The signal lasts long enough for that to change ln L."
        if basis := term.marginals.rotation:
            reason += (
                f" The response is interpolated from {basis.axis.size} times along the inspiral."
            )
        yield Choice(
            topic, [], "the antenna pattern and the delay follow the Earth's rotation", reason
        )
    yield Choice(topic, [], evaluation.method, _why_these_frequencies(term, evaluation))
    yield from _integrals(term.marginals)
    if frame := term.frame:
        new, name = list(frame.coordinates), frame.conditional.name
        kind = "in the detector frame, " * (not {*new}.isdisjoint(MASSES))
        choice = f"{kind}in place of {listing(frame.conditional.declared)}"
        reason = (
            f"With these fixed, {name} only scales the amplitude. "
            "Their prior is the declared prior, integrated over that parameter."
        )
        yield from [Choice(SAMPLED, new, choice, reason)] * bool(new)


def _noise(topic: str, whittle: Whittle) -> Iterator[Choice]:
    network = whittle.network
    for index, name in enumerate(network.array.names):
        if (used := np.count_nonzero(network.weights[index])) < len(network.grid.bins):
            low, high = network.band(name)
            yield Choice(
                topic, [], f"{name} keeps {used:,} frequencies from {low:g} to {high:g} Hz"
            )
        if gates := network.gates.get(index):
            seconds = sum(high - low for low, high in gates.spans)
            reason = "The strain there is integrated out, of both the data and the signal."
            yield Choice(topic, [], f"{seconds:.3g} s of {name} are gated and inpainted", reason)
    for each in whittle.glitches:
        reason = "It is subtracted from the data, so the signal keeps its marginalizations."
        yield Choice(topic, [], f"a glitch in {each.detector}", reason)
    if whittle.dof is not None:
        yield Choice(topic, [], "Student-t noise at each frequency, in place of Gaussian noise")


def _why_these_frequencies(term: StrainTerm, evaluation: Evaluation) -> str:
    if term.obstacle:
        return f"Relative binning does not apply, since {term.obstacle}."
    if not term.signal.costly:
        return "Relative binning needs a reference waveform, which only a compact binary has."
    calls = (n.detail.function for n in ordered([evaluation.log_likelihood]) if n.op == "call")
    grids = [each.grid for each in calls if isinstance(each, waveforms.Waveform)]
    if not grids:
        return "A Python function gives the waveform, and relative binning is tried on it."
    nodes = min(grids, key=lambda grid: len(grid.bins), default=term.network.grid).frequencies
    if len(nodes) == len(term.network.grid.bins):
        return "Relative binning needs too many nodes to match the waveforms that fit the data."
    shown = nodes[:: -(-len(nodes) // _MAX_LISTED)]
    return (
        "This is relative binning: the ratio of a waveform to the best-fitting one is smooth, so a "
        "spline on these nodes matches every waveform that a search found to fit the data. "
        f"The nodes {'are' if len(shown) == len(nodes) else 'include'} "
        f"{listing(f'{f:.4g}' for f in shown)} Hz."
    )


def _integrals(marginals: Marginals) -> Iterator[Choice]:
    drawn = [each.name for each in marginals.drawn.parameters]
    if phase := marginals.phase:
        reason = (
            f"The signal is proportional to exp({phase.harmonic:g}i {phase.name}), and the prior "
            "is uniform over whole periods."
        )
        yield Choice(MARGINALIZED, [phase.name], "in closed form, as a Bessel function", reason)
    if harmonics := marginals.harmonics:
        name = harmonics.prior.name
        reason = (
            f"The waveform splits into {len(harmonics.split)} groups of modes, each proportional "
            f"to exp(i m {name}) for its own m."
            if harmonics.split
            else f"The signal is proportional to exp({harmonics.lowest}i {name}), but the prior "
            "is not uniform over whole periods."
        )
        method = "by Monte Carlo" if drawn else "by quadrature"
        yield Choice(MARGINALIZED, [name], method, reason)
    if distance := marginals.distance:
        method = "from a lookup table, or by quadrature where the table is too coarse"
        scaling = "signal is proportional to 1 / luminosity_distance"
        reason = f"The {scaling}."
        if marginals.source_frame:
            method = "by quadrature"
            reason = f"At fixed sampled parameters the {scaling}, but the prior depends on them."
        yield Choice(MARGINALIZED, [distance.name], method, reason)
    if time := marginals.time:
        method = f"by {'Monte Carlo' if drawn else 'quadrature'}, on the matched-filter time series"
        reason = (
            "It only shifts the signal in time, and the Earth's rotation is negligible over the "
            f"{time.edges[-1] - time.edges[0]:.3g} s of its prior."
        )
        yield Choice(MARGINALIZED, [time.name], method, reason)
    if drawn:
        sky = "The sky position and polarization angle only weight and delay the polarizations."
        reasons = {
            sky: marginals.sky,
            "The inclination only scales the (2, 2) mode's polarizations.": bool(
                marginals.inclination
            ),
            "The calibration only multiplies the signal by a spline.": marginals.calibration,
            "One waveform therefore serves for every draw.": True,
        }
        reason = " ".join(text for text, holds in reasons.items() if holds)
        method = "by Monte Carlo, with extrinsic samples adapted to the data"
        yield Choice(MARGINALIZED, drawn, method, reason)


def notes(term: NoiseTerm, unused: Collection[str]) -> Iterator[str]:
    if {"ra", "dec", "psi"} & {*unused} & term.inputs:
        yield "The extrinsic parameters have a short form: marginalize extrinsic"
