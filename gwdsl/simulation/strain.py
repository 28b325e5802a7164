"""Strain: the exact signal, in fresh Gaussian noise on the model's own segment and spectra."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.nodes import constant, ordered, spread
from gwdsl.inference.likelihood import evaluate_all, numbered
from gwdsl.likelihoods.strain.injection import strain_of
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.term import NoiseTerm
from gwdsl.physics.waveforms import WaveformError
from gwdsl.simulation.rewriting import Rewriting, quantity, quoted
from gwdsl.simulation.simulator import Drawn, Simulator, Summary
from gwdsl.syntax import tree

_SNR = "network_optimal_snr"


class StrainSimulator(Simulator):
    kind = "strain"

    def draw(self, truth: Values, chosen: Mapping[str, float], rng: np.random.Generator) -> Drawn:
        return {s: _draw_strain(term, truth, rng) for s, term in self.terms.items()}

    def put(self, drawn: Drawn, rewriting: Rewriting) -> None:
        for statement, term in self.terms.items():
            _put_strain(drawn[statement], statement, term, rewriting)

    def summarize(self, drawn: Drawn, truth: Values, summary: Summary) -> None:
        signals = filter(None, (term.exact(0).statistics for term in self.terms.values()))
        nodes = {numbered(_SNR, n): each[_SNR] for n, each in enumerate(signals, 1)}
        summary.facts |= {name: float(x[0]) for name, x in evaluate_all(nodes, truth, 1).items()}


class RingdownSimulator(StrainSimulator):
    kind = "ringdown"


def _draw_strain(term: NoiseTerm, truth: Values, rng: np.random.Generator) -> Network:
    """d = h + n, where the real and imaginary parts of n have the variance s P / 4Δf."""
    network, whittle, parameters = term.network, term.whittle, term.fitted.inputs
    axes = {node.detail: node.axes for node in ordered(term.fitted.nodes) if node.op == "input"}
    signal = term.fitted.bound({name: constant(truth[name][0], *axes[name]) for name in parameters})
    try:
        strain = strain_of(signal, network)
    except WaveformError as exc:
        raise error(str(exc), "keep the priors within the approximant's domain") from None
    if not np.isfinite(strain).all():
        raise error("the signal is not finite at the true values", "narrow the priors")
    ((scale,),) = Interpreter([whittle.psd_scale])(truth, 1)
    if whittle.dof is not None:
        ((dof,),) = Interpreter([spread(whittle.dof, whittle.axes)])(truth, 1)
        scale = scale * dof / rng.chisquare(dof)
    variance = np.where(np.isfinite(network.psd), scale * network.psd, 0) / (4 / network.duration)
    noise = rng.normal(size=(*variance.shape, 2)).view(complex)[..., 0] * np.sqrt(variance)
    return replace(network, data=strain + noise)


def _put_strain(
    drawn: Network, statement: tree.Observe, term: NoiseTerm, rewriting: Rewriting
) -> None:
    """Write time series, which are periodic and so need no window. The PSDs stay the model's."""
    network, (low, high) = term.network, term.network.grid.band
    covered = drawn.grid.band[0] <= low and high <= drawn.grid.band[1]
    same = drawn.start == network.start and np.isclose(drawn.duration, network.duration, 1e-12, 0)
    if not (same and covered and {*network.array.names} <= {*drawn.array.names}):
        message = "the other model's strain does not cover this segment"
        hint = "give both the same start and duration, and it all these detectors and frequencies"
        raise error(message, hint, statement.observed.place)
    name, strains = rewriting.name_for(statement.observed, "network"), []
    length = 2 ** (2 * drawn.grid.band[1]).bit_length()  # the band ends below the Nyquist frequency
    rate = length / network.duration
    for index, (detector, psd) in enumerate(zip(network.array.names, network.psd, strict=True)):
        spectrum = np.zeros(length // 2 + 1, complex)
        spectrum[drawn.grid.bins] = drawn.data[drawn.array.names.index(detector)]
        series, noise = f"data/{name}_{detector}.hdf5", f"data/{name}_{detector}_psd.txt"
        rewriting.data[series] = {
            "strain": np.fft.irfft(spectrum) * rate,
            "start": network.start,
            "sampling_frequency": rate,
            "detector": detector,
        }
        rewriting.data[noise] = np.column_stack([network.grid.frequencies, psd])
        strains.append(
            f"strain({quoted(series)}, psd = {quoted(noise)}{_settings(network, index)})"
        )
    band = ", ".join(quantity(edge * network.grid.spacing, "Hz") for edge in (low, high))
    times = f"start = {quantity(network.start, 's')}, duration = {quantity(network.duration, 's')}"
    listed = ",\n         ".join(strains)
    options = f"{times},\n        band = [{band}], roll_off = 0 s"
    rewriting.declare(name, f"segment([{listed}],\n        {options})")


def _settings(network: Network, index: int) -> str:
    """The further arguments of one detector's strain. Its notches are in its PSD."""
    site, found = network.array.sites[index], []
    if site.geometry:
        numbers = site.geometry._asdict().items()
        own = ", ".join(f"{key} = {quantity(x, 'm' * (key == 'elevation'))}" for key, x in numbers)
        found.append(f"detector = detector({quoted(site.name)}, {own})")
    if (band := network.band(site.name)) != network.band(""):
        found.append(f"band = [{', '.join(quantity(end, 'Hz') for end in band)}]")
    if gates := network.gates.get(index):
        spans = (f"[{quantity(low, 's')}, {quantity(high, 's')}]" for low, high in gates.spans)
        found.append(f"gates = [{', '.join(spans)}]")
    return "".join(f",\n                {each}" for each in found)
