"""The Python interface."""

import pickle

import numpy as np
import pytest
from helpers import TRUTH, compiled, errors, event
from scipy import stats

import gwdsl

LINE = """
    data points = table("points.csv")
    let noise = 500 ms
    param slope ~ Normal(0, 2 s)
    param offset ~ Uniform(-1 s, 1 s) * (2 s + offset)
    observe points.y ~ Normal(slope * points.x + offset, noise)
"""
POINTS = {"x": np.arange(3.0), "y": np.array([0.1, 1.2, 1.9])}


def expected(slope, offset, noise=0.5):
    return stats.norm(slope * POINTS["x"] + offset, noise).logpdf(POINTS["y"]).sum()


@pytest.mark.parametrize("exact", [True, False])
def test_points_come_one_at_a_time_or_as_arrays(exact):
    model = compiled(LINE, data={"points": POINTS})
    one = model.log_likelihood({"slope": 1, "offset": 0.1, "ignored": "x"}, exact=exact)
    assert isinstance(one, float) and one == pytest.approx(expected(1, 0.1))
    many = model.log_likelihood({"slope": [[1], [2]], "offset": [0.1, 0.2, 0.3]}, exact=exact)
    assert many.shape == (2, 3) and many[1, 2] == pytest.approx(expected(2, 0.3))
    assert model.log_likelihood([1, 0.1], exact=exact) == one
    assert model.log_likelihood({"slope": [], "offset": []}, exact=exact).shape == (0,)
    structured = np.array([(0.1, 1)], [("offset", float), ("slope", float)])
    assert model.log_likelihood(structured, exact=exact).tolist() == [one]


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda model: model.log_prior({"slope": 1}), "no value for offset"),
        (lambda model: model.log_prior({"slope": "a", "offset": 0}), "slope is not made of real"),
        (lambda model: model.log_prior({"slope": [1, 2], "offset": [1, 2, 3]}), "differ in length"),
        (lambda model: model.prior_transform([0.5]), "expected 2 values"),
        (lambda model: model.prior_transform([0.5, 2]), "from 0 to 1"),
        (lambda model: model.run(seed=-1), "seed is -1"),
        (lambda model: model.run(sampler="emce"), "did you mean emcee"),
        (lambda model: model.sample_prior(1.5), "count is 1.5"),
        (lambda model: gwdsl.compile(LINE), "source=text"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(gwdsl.ModelError, match=words):
        call(compiled(LINE, data={"points": POINTS}))


def test_data_are_copied_and_may_be_keyed_by_path():
    mine = {name: column.copy() for name, column in POINTS.items()}
    model = compiled(LINE, data={"points.csv": mine})
    mine["y"][:] = 0
    assert model.log_likelihood([1, 0], exact=True) == pytest.approx(expected(1, 0))
    assert "does not read" in errors(LINE, data={"points": POINTS, "point": POINTS})
    assert "holds nan in row 1" in errors(LINE, data={"points": POINTS | {"y": [1, np.nan, 2]}})
    assert "one length" in errors(LINE, data={"points": POINTS | {"y": [1]}})


@pytest.mark.parametrize("noise", [0.2, "0.2", "200 ms", np.float32(0.2)])
def test_constants_replace_lets_and_pin_parameters(noise):
    model = compiled(LINE, data={"points": POINTS}, constants={"noise": noise, "offset": 0.3})
    assert model.parameter_names == ["slope"]
    assert model.log_likelihood([1], exact=True) == pytest.approx(expected(1, 0.3, 0.2))
    assert model.log_prior([1]) == pytest.approx(stats.norm(0, 2).logpdf(1))


@pytest.mark.parametrize(
    "constants, words",
    [
        ({"nois": 1}, "did you mean noise"),
        ({"noise": "2 Hz"}, "expected a time, found a frequency"),
        ({"noise": "slope"}, "must be a constant"),
        ({"noise": None}, "cannot be set"),
        ({"slope": [1, 2]}, "found several"),
        ({"slope[0]": 1}, "is not a name"),
    ],
)
def test_bad_constants(constants, words):
    assert words in errors(LINE, data={"points": POINTS}, constants=constants)


def test_pinning_part_of_a_joint_prior():
    text = "param a, b ~ MultivariateNormal([0, 0], [[1, 0.6], [0.6, 1]])"
    assert compiled(text, constants={"a": 1}).log_prior([0]) == pytest.approx(
        stats.norm(0.6, 0.8).logpdf(0)
    )
    assert "cannot be pinned" in errors(text, constants={"b": 1})
    spinless = compiled(
        event(marginalize=["phase"]), constants={"chi_1": 0, "chi_2": 0, "phase": 1}
    )
    assert len(spinless.parameter_names) == 8
    full = compiled(event()).log_likelihood(
        TRUTH | {"chi_1": 0, "chi_2": 0, "phase": 1}, exact=True
    )
    assert spinless.log_likelihood(TRUTH, exact=True) == pytest.approx(full)


def test_python_functions():
    text = LINE.replace("slope * points.x + offset", "line(points.x, slope, start = offset)")
    functions = {"line": lambda x, slope, start: slope * x + start}
    model = compiled(text, data={"points": POINTS}, functions=functions)
    assert model.log_likelihood([1, 0.1]) == pytest.approx(expected(1, 0.1))
    assert "element by element" in errors(
        text, data={"points": POINTS}, functions={"line": lambda *_, **__: 1.0}
    )


def test_several_observations_multiply():
    model = compiled(
        "param m ~ Uniform(1, 9)\nobserve [2, 4] ~ Poisson(m)\nobserve 3 ~ Gamma(m, rate = 2)"
    )
    wanted = stats.poisson(4).logpmf([2, 4]).sum() + stats.gamma(4, scale=0.5).logpdf(3)
    assert model.log_likelihood([4]) == pytest.approx(wanted)


def test_an_observation_may_be_reweighted_or_span_columns():
    def log_likelihood(statement):
        text = f"data t = table()\nparam m ~ Uniform(0, 1)\n{statement}"
        return compiled(text, data={"t": POINTS}).log_likelihood([0.4])

    tilted = stats.norm(0.4 * POINTS["x"] + 1).logpdf(POINTS["y"]).sum()
    assert log_likelihood("observe t.y ~ Normal(m * t.x, 1) * exp(t.y)") == pytest.approx(tilted)
    joint = (
        stats.multivariate_normal([0, 1], [[1, 0.4], [0.4, 1]])
        .logpdf(np.array([*POINTS.values()]).T)
        .sum()
    )
    assert log_likelihood(
        "observe [t.x, t.y] ~ MultivariateNormal([0, 1], [[1, m], [m, 1]])"
    ) == pytest.approx(joint)


def test_a_model_is_immutable_and_pickles():
    priors = {"luminosity_distance": "UniformSourceFrame(50 Mpc, 4 Gpc)"}
    model = compiled(event(marginalize=["luminosity_distance", "phase"], priors=priors))
    with pytest.raises(AttributeError):
        model.parameter_names = []
    model.parameter_names.clear()
    copy = pickle.loads(pickle.dumps(model))
    assert len(copy.parameter_names) == 9
    assert copy.log_likelihood(TRUTH, exact=True) == model.log_likelihood(TRUTH, exact=True)
    assert pickle.loads(pickle.dumps(model._fast))(
        {n: np.array([x]) for n, x in TRUTH.items()}, 1
    ) == model.log_likelihood(TRUTH)


def test_a_model_error_carries_its_diagnostics():
    with pytest.raises(gwdsl.ModelError) as caught:
        compiled("let a = 1\nlet b = c + d")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert [(each.place.line, each.place.column) for each in copy.diagnostics] == [(2, 9), (2, 13)]


RATE, HUBBLE = "Gpc^-3 yr^-1", "km s^-1 Mpc^-1"


@pytest.mark.parametrize(
    "statement, wanted",
    [
        ("t.r ~ Normal(rate, t.e)", stats.norm(22, 5).logpdf(20)),
        (f"20 {RATE} ~ Normal(rate, 5 {RATE})", stats.norm(22, 5).logpdf(20)),
        (f"t.r ~ Normal(rate, t.e * 1 {RATE}) * exp(t.r / 25)", stats.norm(23, 5).logpdf(20)),
        (f"3 ~ Poisson(rate / 1 {RATE} * t.e[0])", stats.poisson(110).logpmf(3)),
        ("t.r ~ Normal(2 * H0, t.e)", stats.norm(24, 5).logpdf(20)),
        (f"20 {HUBBLE} ~ Normal(H0, 5 {HUBBLE})", stats.norm(12, 5).logpdf(20)),
    ],
)
def test_data_and_their_densities_are_in_the_fields_units(statement, wanted):
    text = (
        f"data t = table()\nhyper rate ~ Uniform(0, 99 {RATE})\nhyper H0 ~ Uniform(0, 99 {HUBBLE})"
    )
    text += f"\nlet both = rate * H0\nobserve {statement}"
    data = {"t": {"r": [20], "e": [5]}}
    found = compiled(text, data=data).log_likelihood({"rate": 22, "H0": 12}, exact=True)
    assert found == pytest.approx(wanted)
    assert "could be in any unit" in errors(f"{text}\nlet k = t.e * rate", data=data)


def test_a_constant_condition_chooses_between_signals():
    signal = 'if tides then cbc("IMRPhenomD_NRTidalv2") else cbc("IMRPhenomXAS")'
    text = event(signal=signal, extra="let tides = false")
    assert len(compiled(text).parameter_names) == 11
    assert "needs lambda_1" in errors(text, constants={"tides": True})
