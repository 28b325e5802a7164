"""For strain: the waveform, its frequencies, and the integrals."""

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

_FEW = 12  # nodes, that are listed


def likelihood(
    topic: str, _: tree.Observe, term: NoiseTerm, evaluation: Evaluation
) -> Iterator[Choice]:
    network = term.network
    frequencies = network.grid.frequencies
    yield Choice(
        topic,
        [],
        f"the Whittle likelihood of {network.duration:g} s from {listing(network.array.names)}, at "
        f"{len(frequencies):,} frequencies from {frequencies[0]:g} to {frequencies[-1]:g} Hz",
    )
    if not isinstance(term, StrainTerm):
        yield Choice(topic, [], "noise alone", "The model gives no signal.")
        return
    for binary in term.signal.binaries:
        given = binary.arguments.keys()
        spins = "aligned spins" if given >= {*waveforms.ALIGNED} else "no spins"
        spins = "precessing spins" if given >= {*waveforms.PRECESSING} else spins
        tides = " and tides" * (given >= {*waveforms.TIDAL})
        reason = f"From the model it takes {listing(given)}."
        yield Choice(topic, [], f"{binary.approximant.name}, with {spins}{tides}", reason)
    yield Choice(topic, [], evaluation.method, _why_these_frequencies(term, evaluation))
    yield from _integrals(term.marginals)
    if frame := term.frame:
        yield Choice(
            SAMPLED,
            list(frame.seen),
            f"in the detector frame, in place of {listing(frame.masses)}",
            f"At given detector-frame masses, {frame.conditional.name} only dims the signal. Their "
            "prior is the declared one, integrated over it.",
        )


def _why_these_frequencies(term: StrainTerm, evaluation: Evaluation) -> str:
    if not term.signal.binaries:
        return "Only a compact binary has a reference waveform to be divided by."
    calls = (n.detail.function for n in ordered([evaluation.log_likelihood]) if n.op == "call")
    grids = [each.grid for each in calls if isinstance(each, waveforms.Waveform)]
    nodes = min(grids, key=lambda grid: len(grid.bins), default=term.network.grid).frequencies
    if len(nodes) == len(term.network.grid.bins):
        return "No spline on few enough nodes matched the waveforms that fit the data."
    shown = nodes[:: -(-len(nodes) // _FEW)]
    return (
        "A waveform over the one that fits best is smooth, so a spline on these nodes matches each "
        "waveform that a search found to fit the data. The nodes "
        f"{'are' if len(shown) == len(nodes) else 'include'} "
        f"{listing(f'{f:.4g}' for f in shown)} Hz."
    )


def _integrals(marginals: Marginals) -> Iterator[Choice]:
    drawn = [each.name for each in marginals.drawn.parameters]
    if phase := marginals.phase:
        yield Choice(
            MARGINALIZED,
            [phase.name],
            "in closed form, as a Bessel function",
            f"The signal goes as exp({phase.harmonic:g}i {phase.name}), and the prior is uniform "
            "over whole turns of that.",
        )
    if harmonics := marginals.harmonics:
        name = harmonics.line.name
        reason = (
            f"The waveform splits into {len(harmonics.split)} groups of modes, each of which goes "
            f"as exp(i m {name}) for its own m."
            if harmonics.split
            else f"The signal goes as exp({harmonics.lowest}i {name}), but the prior is not "
            "uniform over whole turns of that."
        )
        method = "by Monte Carlo" if drawn else "by quadrature"
        yield Choice(MARGINALIZED, [name], method, reason)
    if distance := marginals.distance:
        frame = marginals.source_frame
        yield Choice(
            MARGINALIZED,
            [distance.name],
            "by quadrature" if frame else "from a table, or by quadrature where that is too coarse",
            f"{'At given detector-frame masses the' if frame else 'The'} signal goes as "
            "1 / luminosity_distance"
            + (", but the prior changes with those masses." if frame else "."),
        )
    if time := marginals.time:
        yield Choice(
            MARGINALIZED,
            [time.name],
            f"by {'Monte Carlo' if drawn else 'quadrature'}, on the matched filters' time series",
            "It only delays the whole signal, and the Earth hardly turns during its prior's "
            f"{time.edges[-1] - time.edges[0]:.3g} s.",
        )
    if drawn:
        reasons = {
            "The sky position and the polarization only weight and delay the two polarizations.": (
                marginals.sky
            ),
            "The inclination only scales them, as for an aligned (2, 2) mode.": (
                marginals.inclination
            ),
            "The calibration only multiplies the signal by a spline.": marginals.calibration,
            "So the same waveform serves every draw.": True,
        }
        reason = " ".join(text for text, holds in reasons.items() if holds)
        yield Choice(MARGINALIZED, drawn, "by Monte Carlo, from a bank fitted to the data", reason)


def notes(term: NoiseTerm, unused: Collection[str]) -> Iterator[str]:
    if {"ra", "dec", "psi"} & {*unused} & term.inputs:
        yield "The extrinsic ones have a short form: marginalize extrinsic"
