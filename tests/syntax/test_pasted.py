"""Text from a paper works, or its error says what to write."""

import pytest
from helpers import errors, value


def test_greek_names_and_typographic_spaces_work():
    assert value("α\u2009*\u00a0σ² + 1\u202fGpc / 1 Mpc", "let α = 2\nlet σ² = 3") == 1006


@pytest.mark.parametrize(
    "expression, hint",
    [
        ("1e−3", "write - instead"),
        ("‒3", "write - instead"),
        ("“a”", 'write " instead'),
        ("2 × 3", "write * instead"),
        ("5⁄3", "write / instead"),
        ("1 ⩽ 2", "write <= instead"),
        ("1 ∼ 2", "write ~ instead"),
        ("1 ∈ [0, 2]", "write in instead"),
        ("max(1，2)", "write , instead"),
        ("√2", "write sqrt(...) instead"),
        ("10³", "write ^3 instead"),
        ("10⁻¹²", "write ^-12 instead"),
        ("(1 + 2)²", "write ^2 instead"),
        ("3 Gpc³", "write ^3 instead"),
        ("20 Gpc⁻³ yr⁻¹", "write ^-3 instead"),
        ("30 M⊙", "write Msun instead"),
        ("30 M_☉", "write Msun instead"),
        ("10\u2009000 Mpc", "write 10000 for one number"),
        ("sq\u00adrt(2)", "delete it"),
        ("Λ\u0303", "spell it out"),
        ("3 µs", "write us"),
        ("3 km/s", "write s^-1"),
        ("2 * π", "write pi"),
        ("pi²", "write ^2 instead"),
        ("3 ± 1", "give one value"),
        ("2 \\pi", "write it without LaTeX"),
        ("10^{-3}", "put the power in round brackets"),
        ('1 "m²"', "the form is"),
    ],
)
def test_the_error_gives_the_hint(expression, hint):
    shown = errors(f"let a = {expression}")
    assert shown.count("error:") == 1 and f"hint: {hint}" in shown


def test_a_name_with_a_superscript_is_not_blamed_for_another_error():
    assert "write let σ² = ..." in errors("σ² = 3")
