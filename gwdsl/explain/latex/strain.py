"""The likelihood of strain, and its marginalizations (Thrane & Talbot 2019, arXiv:1809.02293)."""

from collections.abc import Iterator

import numpy as np

from gwdsl.errors import listing
from gwdsl.explain.latex.definitions import Definitions
from gwdsl.explain.latex.formulas import Formulas, number
from gwdsl.explain.latex.pieces import COMMA, displayed, equation
from gwdsl.explain.latex.symbols import typewriter
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.physics.detectors import TENSOR
from gwdsl.syntax import tree

_INNER = (
    r"\langle a, b \rangle_k = 4 \Delta f \sum_f "
    r"\frac{\mathrm{Re}[\tilde a^*(f)\, \tilde b(f)]}{S_k(f)}"
)


def likelihood(
    statement: tree.Observe, term: NoiseTerm, name: str, definitions: Definitions
) -> Iterator[str]:
    yield from _whittle(term, name)
    yield from definitions.observed(statement)
    if isinstance(term, StrainTerm) and term.marginals.names:
        yield from _integrals(term, name, definitions.formulas)


def _whittle(term: NoiseTerm, name: str) -> Iterator[str]:
    network, whittle = term.network, term.whittle
    kind = "Gaussian" if whittle.dof is None else "Student-$t$ at each frequency"
    low, high = (number(f).text for f in network.grid.frequencies[[0, -1]].round(6))
    window = f", with a Tukey window of roll-off ${network.roll_off:g}$\\,s"
    yield (
        f"The data are ${network.duration:g}$\\,s of strain $d_k$ from "
        f"{listing(map(typewriter, network.array.names))}, starting at GPS time "
        f"${number(network.start).text}$\\,s{window * bool(network.roll_off)}. "
        f"The noise of each detector $k$ is assumed to be stationary and {kind}, with one-sided "
        "power spectral density $S_k(f)$. Up to a constant, the Whittle likelihood is"
    )
    rest = "d_k" + " - g_k" * bool(whittle.glitches) + " - h_k" * isinstance(term, StrainTerm)
    misfit = rf"\langle {rest}, {rest} \rangle_k"
    if whittle.dof is not None or whittle.shape is not None:
        share = rf"x = \frac{{4 \Delta f\, |{rest}|^2}}{{W s_k(f)\, S_k(f)}}"
        own = "x" if whittle.dof is None else r"(\nu + 2) \ln(1 + x / \nu)"
        summand = rf"\tfrac{{1}}{{2}} {own} + \ln s_k(f)"
        yield equation(rf"\ln {name} = -W \sum_{{k, f}} \left[{summand}\right], \qquad {share},")
        yield (
            f"where $s_k$ is {typewriter('psd_scale')} or one, and $W$ is the window's mean power."
            + rf" The noise has $\nu$ = {typewriter('dof')} degrees of freedom." * (own != "x")
        )
    elif _scales(term.whittle.scale):
        summand = rf"\frac{{{misfit}}}{{2 s_k}} + n_k \ln s_k"
        yield equation(rf"\ln {name} = -\sum_k \left[{summand}\right],")
        yield (
            f"where $s_k$ is {typewriter('psd_scale')}, which multiplies $S_k$, and $n_k$ is the "
            "number of frequencies times the window's mean power."
        )
    else:
        yield equation(rf"\ln {name} = -\frac{{1}}{{2}} \sum_k {misfit}.")
    band = f"{len(network.grid.bins)} frequencies from ${low}$ to ${high}$\\,Hz"
    yield f"The noise-weighted inner product is a sum over the {band}:"
    yield equation(_INNER + ".")
    for index, detector in enumerate(map(typewriter, network.array.names)):
        if (used := int(np.count_nonzero(network.weights[index]))) < len(network.grid.bins):
            first, last = network.band(network.array.names[index])
            yield f"For {detector} it keeps {used} of them, from ${first:g}$ to ${last:g}$\\,Hz."
        for first, last in network.gates[index].spans if index in network.gates else ():
            span = f"from ${number(first).text}$ to ${number(last).text}$\\,s"
            yield f"The strain of {detector} {span} is gated, and projected out of it."
    if whittle.glitches:
        detectors = listing(dict.fromkeys(typewriter(each.detector) for each in whittle.glitches))
        yield f"$g_k$ is the glitch in {detectors}."
    if isinstance(term, StrainTerm):
        yield from _signal(term)


def _signal(term: StrainTerm) -> Iterator[str]:
    components = term.signal.components
    scaled = any(_scales(each.factor) for each in components)
    calibrated = any(each.responses for each in components)
    front = r"\sum_{\text{signals}} " * (len(components) > 1) + r"C_k(f)\, " * calibrated
    yield "The signal in each detector is"
    yield equation(
        rf"\tilde h_k(f) = {front}{'A(f) ' * scaled}[F_k^+ \tilde h_+(f) + F_k^\times "
        r"\tilde h_\times(f)]\, e^{-2\pi \mathrm{i} f t_k},"
    )
    yield (
        r"where the antenna patterns $F_k^{+,\times}$ depend on the sky position and the "
        "polarization angle, and $t_k$ is the arrival time, measured from the start of the data."
    )
    if others := [kind for kind in term.signal.kinds if kind not in TENSOR]:
        yield f"Like terms are added for the polarizations {listing(map(typewriter, others))}."
    if term.signal.rotating:
        yield (
            "The Earth turns during the signal, so the antenna patterns and $t_k$ are evaluated at "
            "the time when each frequency arrives, by the stationary-phase approximation."
        )
    if scaled:
        yield "$A(f)$ is the factor by which the model multiplies the signal."
    if calibrated:
        yield "$C_k(f)$ is the detector's calibration response."
    yield from dict.fromkeys(
        f"{typewriter(each.approximant.name)} gives the polarizations, with a reference frequency "
        f"of ${each.reference_frequency:g}$\\,Hz."
        for each in term.signal.binaries
    )


def _scales(factor: Node) -> bool:
    """Whether it can be other than one."""
    return bool(factor.inputs or (value_of(factor) != 1).any())


def _integrals(term: StrainTerm, name: str, formulas: Formulas) -> Iterator[str]:
    """How each marginalized parameter is integrated out."""
    marginals = term.marginals

    def shown(parameter: str) -> str:
        return formulas.name(parameter).text

    inner = [prior.name for prior in (marginals.distance, marginals.time) if prior]
    inner += [marginals.phase.name] if marginals.phase else []
    inner += [marginals.harmonics.prior.name] if marginals.harmonics else []
    drawn = [each.name for each in marginals.drawn.parameters]
    symbols = [shown(each) for each in inner + drawn]
    measure = r"\,\allowbreak ".join(rf"\mathrm{{d}}{each}" for each in symbols)
    given = r" \mid \boldsymbol{m}" * bool(marginals.source_frame)
    yield "The sampler uses the marginalized likelihood"
    prior = f"p({COMMA.join(symbols)}{given})"
    yield equation(rf"\overline{{{name}}} = \int {name}\, {prior}\, {measure}.")
    if phase := marginals.phase:
        scaled = ", both with the scaled $S_k$" * _scales(term.whittle.scale)
        yield (
            rf"The signal is proportional to $e^{{{phase.harmonic:g} \mathrm{{i}} "
            rf"{shown(phase.name)}}}$, and the prior is uniform over whole periods, so"
        )
        yield equation(
            rf"\int {name}\, p({shown(phase.name)})\, \mathrm{{d}}{shown(phase.name)} = "
            r"\mathcal{Z}_N\, e^{-\rho_{\rm opt}^2 / 2}\, I_0(|\kappa^2|),"
        )
        yield (
            r"where $\mathcal{Z}_N$ is the noise-only likelihood, $\rho_{\rm opt}^2 = \sum_k "
            r"\langle h_k, h_k \rangle_k$, and $\kappa^2$ is $\sum_k \langle d_k, h_k \rangle_k$ "
            f"before its real part is taken{scaled}."
        )
    if harmonics := marginals.harmonics:
        angle = shown(harmonics.prior.name)
        yield (
            rf"The signal is a sum of harmonics $e^{{\mathrm{{i}} m {angle}}}$, "
            f"and the integral over ${angle}$ is evaluated numerically."
        )
    if distance := marginals.distance:
        yield (
            "The signal is inversely proportional to the luminosity distance, so the integral over "
            f"${shown(distance.name)}$ needs only one waveform."
        )
    frame = marginals.source_frame
    if frame and not (frame.declared and all(x.endswith("_source") for x in frame.declared)):
        yield r"Its prior is conditional on the sampled parameters $\boldsymbol{m}$."
    elif frame:
        yield r"It is evaluated at fixed detector-frame masses $\boldsymbol{m}$, whose prior is"
        yield displayed(
            r"p(\boldsymbol{m}) = \int p(z)\, p_{\rm source}\!\left(\frac{\boldsymbol{m}}{1 + z} "
            rf"\,\middle|\, z\right) (1 + z)^{{-{len(frame.declared)}}}\, \mathrm{{d}}z."
        )
    if time := marginals.time:
        yield (
            f"The time ${shown(time.name)}$ only shifts the signal, so one Fourier transform "
            "gives the inner products at all times."
        )
    if drawn:
        over = listing(f"${shown(each)}$" for each in drawn)
        yield f"The integral over {over} is estimated by importance sampling."
    yield "For each posterior sample, the marginalized parameters are drawn from the integrand."
