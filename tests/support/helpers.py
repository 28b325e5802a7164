"""What several test modules share."""

import numpy as np
import pytest
from hypothesis import strategies as st

import gwdsl
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.nodes import variable

START = 1_000_000_000

EVENT = {
    "chirp_mass": ("Uniform(25 Msun, 35 Msun)", 30.0, "Msun"),
    "mass_ratio": ("Uniform(0.5, 1)", 0.8, ""),
    "chi_1": ("Uniform(-0.5, 0.5)", 0.2, ""),
    "chi_2": ("Uniform(-0.5, 0.5)", -0.1, ""),
    "luminosity_distance": ("PowerLaw(2, 50 Mpc, 4 Gpc)", 1500.0, "Mpc"),
    "ra": ("Uniform(0, 2 * pi)", 1.4, ""),
    "dec": ("Cosine()", -0.6, ""),
    "theta_jn": ("Sine()", 0.7, ""),
    "psi": ("Uniform(0, pi)", 1.2, ""),
    "phase": ("Uniform(0, 2 * pi)", 2.5, ""),
    "geocent_time": (f"Uniform({START + 2.98} s, {START + 3.02} s)", START + 3.0, "s"),
}
TRUTH = {name: value for name, (_, value, _) in EVENT.items()}


def event(
    free=tuple(EVENT),
    marginalize=(),
    priors=None,
    truth=None,
    signal='cbc("IMRPhenomXAS")',
    noise="gaussian",
    data='["H1", "L1"], duration = 4 s, band = [20 Hz, 512 Hz]',
    extra="",
):
    """The text of a model of a simulated binary, with the parameters not in `free` fixed."""
    truth, lines, injected = TRUTH | (truth or {}), [], []
    for name, (prior, _, unit) in EVENT.items():
        value = f"{name} = {truth[name]!r} {unit}"
        injected += [value] * (name in free)
        lines.append(
            f"param {name} ~ {(priors or {}).get(name, prior)}" if name in free else f"let {value}"
        )
    lines += [
        f"let signal = {signal}",
        f'data network = simulate({data}, start = {START} s, noise = "{noise}", seed = 1,',
        f'    psd = "aLIGOZeroDetHighPower", signal = inject({", ".join(["signal", *injected])}))',
        "observe network ~ GaussianNoise(signal)",
        f"marginalize {', '.join(marginalize)}" if marginalize else "",
        extra,
    ]
    return "\n".join(lines)


def compiled(text, **extras):
    return gwdsl.compile(source=text, **extras)


def errors(text, **extras):
    """The text of a faulty model's diagnostics."""
    with pytest.raises(gwdsl.ModelError) as caught:
        compiled(text, **extras)
    return str(caught.value)


def warnings_of(text, **extras):
    """The messages of a sound model's warnings."""
    return [each.message for each in compiled(text, **extras).warnings]


def value(expression, preamble=""):
    """The value of a real expression in the language, in the field's units."""
    model = compiled(f"{preamble}\nparam u_ ~ Uniform(0, 1)\nlet it = ({expression}) * (u_ < 2)")
    return model.sample_prior(1, seed=0)["it"][0]


def on_arrays(function, *arrays):
    """A function of nodes, applied to arrays of one length."""
    inputs = {str(index): np.asarray(array, float) for index, array in enumerate(arrays)}
    output = function(*map(variable, inputs))
    return Interpreter([output])(inputs, len(arrays[0]))[0]


def arithmetic(operands):
    """A strategy for sums, differences and products of two `operands`."""
    pairs = st.tuples(operands, operands)
    return st.one_of(
        pairs.map(lambda p: p[0] + p[1]),
        pairs.map(lambda p: p[0] - p[1]),
        pairs.map(lambda p: p[0] * p[1]),
    )


def repeated(model, point, count):
    """Points so close that L is the same, each with its own random numbers."""
    values = {name: np.full(count, point[name]) for name in model.parameter_names}
    return values | {"chirp_mass": point["chirp_mass"] + 1e-9 * np.arange(count)}


def share_below(samples, quantiles):
    return np.array([np.mean(samples < quantile) for quantile in quantiles])


def slow_among(cases, is_slow):
    """The cases of a test, with the costly ones left to `pytest -m slow`."""
    return [pytest.param(each, marks=[pytest.mark.slow] * is_slow(each)) for each in cases]


def network_of(model):
    return model._checked.terms[0].network


def strain_at(model, point):
    """The signal and any glitch, for each detector and frequency."""
    term = model._checked.terms[0]
    values = {name: np.array([x]) for name, x in point.items()}
    return Interpreter([term.fitted.strain(term.network)])(values, 1)[0][0]


def log_ratio(model, point, exact=True):
    return model.log_likelihood(point, exact=exact) - model._checked.noise_log_evidence
