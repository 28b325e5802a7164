"""Strings that join, and the lists of detectors that they allow."""

import numpy as np
import pytest
from helpers import compiled, errors, network_of
from hypothesis import given
from hypothesis import strategies as st

STRAIN = """
let detectors = ["H1", "L1"]
data network = segment(strain(detectors + ".npy", detector = detectors, start = 0 s,
                              sampling_frequency = 256 Hz, psd = "flat.txt"),
                       start = 1 s, duration = 4 s, band = [20 Hz, 100 Hz])
param scale ~ Uniform(0.5, 2)
observe network ~ GaussianNoise(psd_scale = scale)
"""
WORDS = st.text(st.characters(exclude_characters='"\n\r', codec="ascii", min_codepoint=32))


@given(WORDS, WORDS, WORDS)
def test_strings_join(a, b, c):
    text = f'let both = ["{a}", "{b}"] + "{c}"\nlet whole = "{a}" + both[1]\nparam x ~ Normal(0, 1)'
    assert compiled(text)._checked.named["whole"] == a + b + c


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ('"run" + 1', "only a string can be joined"),
        ('["a", "b"] + ["c"]', "differ in length"),
        ('"a" - "b"', "expected a number, found a string"),
    ],
)
def test_errors(expression, expected):
    assert expected in errors(f"let it = {expression}")


def test_a_string_cannot_fill_the_memory():
    lines = [f"let s{i + 1} = s{i} + s{i}" for i in range(60)]
    assert "over 10,000 characters" in errors("\n".join(['let s0 = "ab"', *lines]))


@pytest.mark.parametrize(
    "setting", ["V1 H1 L1", "V1,H1, L1", '["V1", "H1", "L1"]', ["V1", "H1", "L1"]]
)
def test_a_list_of_detectors_reads_a_file_for_each(setting, files):
    files(flat__txt="0 1e-46\n200 1e-46")
    for seed, name in enumerate(("H1", "L1", "V1")):
        np.save(f"{name}.npy", np.random.default_rng(seed).normal(0, 1.13e-22, 2048))
    two, three = (network_of(compiled(STRAIN, constants=x)) for x in ({}, {"detectors": setting}))
    assert list(three.array.names) == ["V1", "H1", "L1"]
    np.testing.assert_array_equal(three.data[1:], two.data)
