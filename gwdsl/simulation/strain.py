"""Strain: the exact signal, in fresh Gaussian noise on the model's own segment and spectra."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import fault
from gwdsl.graph.interpreter import Interpreter
from gwdsl.graph.nodes import constant, spread
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.likelihoods.strain.network import Network, frequency_axis
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.term import Term
from gwdsl.physics.waveforms import WaveformError
from gwdsl.simulation.rewriting import Rewriting, quantity, quoted
from gwdsl.syntax import tree

_SNR = "network_optimal_snr"


def draw_strain(term: NoiseTerm, truth: Values, rng: np.random.Generator) -> Network:
    """d = h + n, where the real and imaginary parts of n have the variance s P / 4Δf."""
    network = term.network
    signal = term.signal.strain(network) if isinstance(term, StrainTerm) else constant(0.0)
    axes = network.array.axis, frequency_axis(network.grid)
    try:
        (strain,), (scale,) = Interpreter([spread(n, axes) for n in (signal, term.whittle.scale)])(
            truth, 1
        )
    except WaveformError as error:
        raise fault(str(error), "keep the priors within the approximant's domain") from None
    if not np.isfinite(strain).all():
        raise fault("the signal is not finite at the true values", "narrow the priors")
    variance = scale * np.where(np.isfinite(network.psd), network.psd, 0) / (4 / network.duration)
    noise = rng.normal(size=(*variance.shape, 2)).view(complex)[..., 0] * np.sqrt(variance)
    return replace(network, data=strain + noise)


def optimal_snrs(terms: Iterable[Term], truth: Values) -> dict[str, float]:
    """The network's, named as in a result."""
    signals = [term.exact(0).statistics for term in terms if isinstance(term, StrainTerm)]
    nodes = {_SNR + f"_{n}" * (n > 1): each[_SNR] for n, each in enumerate(signals, 1)}
    return {name: float(snr[0]) for name, snr in evaluate_all(nodes, truth, 1).items()}


def put_strain(
    drawn: Network, statement: tree.Observe, term: NoiseTerm, rewriting: Rewriting
) -> None:
    """As time series, which are periodic and so need no window. The spectra stay the model's."""
    network, (low, high) = term.network, term.network.grid.band
    covered = drawn.grid.band[0] <= low and high <= drawn.grid.band[1]
    same = drawn.start == network.start and np.isclose(drawn.duration, network.duration, 1e-12, 0)
    if not (same and covered and {*network.array.names} <= {*drawn.array.names}):
        message = "the other model's strain does not cover this segment"
        mend = "give both the same start and duration, and it all these detectors and frequencies"
        raise fault(message, mend, statement.observed.place)
    name, strains = rewriting.name_for(statement.observed, "network"), []
    length = 2 ** (2 * drawn.grid.band[1]).bit_length()  # the band ends below Nyquist's frequency
    rate = length / network.duration
    for detector, psd in zip(network.array.names, network.psd, strict=True):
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
        strains.append(f"strain({quoted(series)}, psd = {quoted(noise)})")
    band = ", ".join(quantity(edge * network.grid.spacing, "Hz") for edge in (low, high))
    times = f"start = {quantity(network.start, 's')}, duration = {quantity(network.duration, 's')}"
    listed = ",\n         ".join(strains)
    rewriting.declare(
        name, f"segment([{listed}],\n        {times},\n        band = [{band}], roll_off = 0 s)"
    )
