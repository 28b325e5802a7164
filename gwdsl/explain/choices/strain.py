"""The choices for strain: the waveform, relative binning, and the marginalizations."""

from collections.abc import Collection, Iterator

from gwdsl.errors import listing
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.choices.parameters import MARGINALIZED, SAMPLED
from gwdsl.graph.nodes import ordered
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.physics import waveforms
from gwdsl.syntax import tree

_MAX_LISTED = 12  # nodes


def likelihood(
    topic: str, _: tree.Observe, term: NoiseTerm, evaluation: Evaluation
) -> Iterator[Choice]:
    network, f = term.network, term.network.grid.frequencies
    data = f"{network.duration:g} s from {listing(network.array.names)}"
    band = f"{len(f):,} frequencies from {f[0]:g} to {f[-1]:g} Hz"
    yield Choice(topic, [], f"the Whittle likelihood of {data}, at {band}")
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
    yield Choice(topic, [], evaluation.method, _why_these_frequencies(term, evaluation))
    yield from _integrals(term.marginals)
    if frame := term.frame:
        choice = f"in the detector frame, in place of {listing(frame.masses)}"
        reason = (
            f"At fixed detector-frame masses, {frame.conditional.name} only scales the amplitude. "
            "The prior of those masses is the declared prior, integrated over that parameter."
        )
        yield Choice(SAMPLED, list(frame.detector_masses), choice, reason)


def _why_these_frequencies(term: StrainTerm, evaluation: Evaluation) -> str:
    if not term.signal.binaries:
        return "Relative binning needs a reference waveform, which only a compact binary has."
    calls = (n.detail.function for n in ordered([evaluation.log_likelihood]) if n.op == "call")
    grids = [each.grid for each in calls if isinstance(each, waveforms.Waveform)]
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
            reason = f"At fixed detector-frame masses the {scaling}, but the prior depends on them."
        yield Choice(MARGINALIZED, [distance.name], method, reason)
    if time := marginals.time:
        method = f"by {'Monte Carlo' if drawn else 'quadrature'}, on the matched-filter time series"
        reason = (
            "It only shifts the signal in time, and the Earth's rotation is negligible over the "
            f"{time.edges[-1] - time.edges[0]:.3g} s of its prior."
        )
        yield Choice(MARGINALIZED, [time.name], method, reason)
    if drawn:
        sky = "The sky position and polarization angle only weight and delay the two polarizations."
        reasons = {
            sky: marginals.sky,
            "The inclination only scales the (2, 2) mode's polarizations.": marginals.inclination,
            "The calibration only multiplies the signal by a spline.": marginals.calibration,
            "One waveform therefore serves for every draw.": True,
        }
        reason = " ".join(text for text, holds in reasons.items() if holds)
        method = "by Monte Carlo, with extrinsic samples adapted to the data"
        yield Choice(MARGINALIZED, drawn, method, reason)


def notes(term: NoiseTerm, unused: Collection[str]) -> Iterator[str]:
    if {"ra", "dec", "psi"} & {*unused} & term.inputs:
        yield "The extrinsic parameters have a short form: marginalize extrinsic"
