"""Whatever looks as if it acts on the likelihood either does, or gets a warning."""

import numpy as np
import pytest
from helpers import EVENT, START, event, warnings_of

PLAIN = event(["chirp_mass"], noise="zero")
TABLE = 'data t = table("t")\nparam mu ~ Normal(0, 1)\nobserve t.y ~ Normal(mu, 1)\n'
ROWS = {"data": {"t": {"x": np.array([0.3, 0.1, 0.7]), "y": np.array([1.5, 0.2, 0.9])}}}
STARS = """
    hyper scale ~ Uniform(50, 1500)
    population flat {
        mass_1_source ~ Uniform(0.5 Msun, 3 Msun)
        lambda_1 ~ Uniform(0, 5000)
    }
    data events = posteriors(prior = flat)
    selection none
    population stars { mass_1_source ~ Uniform(1 Msun, 2 Msun + 0.0002 Msun * scale) }
    observe events ~ Catalog(stars)
"""
SAMPLES = {"mass_1_source": np.linspace(1.2, 1.6, 50), "lambda_1": np.linspace(100, 900, 50)}


def test_plain_models_get_no_warning():
    assert not warnings_of(PLAIN) + warnings_of(TABLE, **ROWS)
    assert not warnings_of(PLAIN + "\nlet twice = 2 * chirp_mass")
    assert not warnings_of(STARS, data={"events": [SAMPLES]})


@pytest.mark.parametrize(
    "name, value",
    [("eccentricity", "0.3"), ("spin1z", "0.5"), ("f_ref", "50 Hz"), ("chrip_mass", "20 Msun")],
)
def test_a_let_that_the_signal_does_not_take(name, value):
    assert warnings_of(f"{PLAIN}\nlet {name} = {value}") == [
        f"{name} has no effect on the likelihood"
    ]


def test_a_standard_name_that_the_signal_overrides():
    text = PLAIN.replace('cbc("IMRPhenomXAS"', 'cbc("IMRPhenomXAS", psi = 0.1')
    assert warnings_of(text) == ["psi has no effect on the likelihood"]


def test_a_let_of_an_events_variable():
    text = STARS + "let lambda_1 = scale * (mass_1_source / 1.4 Msun)^-6"
    assert warnings_of(text, data={"events": [SAMPLES]}) == [
        "lambda_1 has no effect on the likelihood"
    ]


def test_an_argument_that_a_def_does_not_use():
    text = "def line(a, b) = 2 * a\nparam x ~ Normal(0, 1)\nobserve 1 ~ Normal(line(x, 3), 1)"
    assert warnings_of(text) == ["line does not use its argument b"]


def test_extrinsic_with_no_standard_name_to_marginalize():
    text = event(["chirp_mass"], ["extrinsic"], signal='cbc("IMRPhenomXAS", ra = where)')
    text = text.replace("let ra = 1.4", "param where ~ Uniform(0, 2 * pi)")
    (message,) = warnings_of(text.replace("inject(signal", "inject(signal, where = 1"))
    assert "extrinsic" in message and "where" in message
    assert not warnings_of(event(EVENT, ["extrinsic"]))


@pytest.mark.parametrize(
    "again", ["observe t.y ~ Normal(mu, 2)", "observe log(t.y) ~ Normal(mu, 1)"]
)
def test_a_column_that_is_observed_twice(again):
    (message,) = warnings_of(TABLE + again, **ROWS)
    assert "count twice" in message
    assert not warnings_of(TABLE + "observe t.x ~ Normal(mu * t.y, 1)", **ROWS)


def test_strain_that_is_observed_twice():
    (message,) = warnings_of(PLAIN + "\nobserve network ~ GaussianNoise(signal)")
    assert "count twice" in message


@pytest.mark.parametrize(
    "start, band, twice",
    [(2, "20 Hz, 100 Hz", True), (4, "20 Hz, 100 Hz", False), (2, "101 Hz, 200 Hz", False)],
)
def test_segments_that_overlap_in_time_and_band(start, band, twice):
    values = np.random.default_rng(0).normal(size=8 * 512) * np.sqrt(1e-46 * 256)
    data = {
        "H1": {"strain": values, "start": START, "sampling_frequency": 512},
        "flat": np.array([[0, 1e-46], [512, 1e-46]]),
    }
    text = f"""data H1 = strain(psd = "flat")
        data a = segment([H1], start = {START} s, duration = 4 s, band = [20 Hz, 100 Hz])
        data b = segment([H1], start = {START + start} s, duration = 4 s, band = [{band}])
        observe a ~ GaussianNoise()
        observe b ~ GaussianNoise()"""
    assert ["count twice" in each for each in warnings_of(text, data=data)] == [True] * twice


def test_a_bar_detector_is_probably_a_typo():
    (message,) = warnings_of(PLAIN.replace('"L1"', '"B1"'))
    assert "B1" in message and "resonant bar" in message


def test_a_label_where_no_file_has_labels():
    text = event(["chirp_mass"]).replace("psd = ", 'label = "C01:Mixed", psd = ')
    assert ["label" in each and "no effect" in each for each in warnings_of(text)] == [True]
