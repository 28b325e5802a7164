"""A merger's remnant, against numerical relativity."""

import numpy as np
import pytest
from helpers import compiled, errors, event, value
from hypothesis import given, settings
from hypothesis import strategies as st


def binary(first, second, chi_1, chi_2):
    masses = f"let mass_1 = {first} Msun\nlet mass_2 = {second} Msun"
    return f"{masses}\nlet chi_1 = {chi_1}\nlet chi_2 = {chi_2}"


# Scheel et al. (2009), arXiv:0810.1767; Buchman et al. (2012), arXiv:1206.3015; Hemberger et al.
# (2013), arXiv:1305.5991.
@pytest.mark.parametrize(
    ("ratio", "chi", "mass", "spin"),
    [(1, 0, 0.95162, 0.68646), (6, 0, 0.98547, 0.37245), (1, 0.8, 0.9112, 0.9075)],
)
def test_simulations(ratio, chi, mass, spin):
    lines = binary(10 * ratio, 10, chi, chi)
    assert value("final_mass / total_mass", lines) == pytest.approx(mass, abs=1e-3)
    assert value("final_spin", lines) == pytest.approx(spin, abs=2e-3)


@settings(max_examples=10)
@given(st.floats(10, 90), st.floats(1, 10), st.floats(-0.99, 0.99), st.floats(-0.99, 0.99))
def test_energy_is_conserved_and_the_area_grows(first, second, chi_1, chi_2):
    lines = binary(first, second, chi_1, chi_2)
    mass, spin, energy = (value(x, lines) for x in ("final_mass", "final_spin", "radiated_energy"))
    masses, spins = np.array([[mass, first, second], [spin, chi_1, chi_2]])
    areas = masses**2 * (1 + np.sqrt(1 - spins**2))
    assert mass + energy == pytest.approx(first + second) and areas[0] > areas[1:].sum()


def test_an_event_has_the_columns_in_both_frames():
    draws = compiled(event()).sample_prior(5, seed=1)
    for name in "final_mass", "radiated_energy":
        assert draws[name] == pytest.approx(draws[f"{name}_source"] * (1 + draws["redshift"]))


def test_a_declared_name_hides_the_derived_one():
    model = compiled(event(extra="let final_spin = 7 * mass_ratio"))
    assert (model.sample_prior(5, seed=1)["final_spin"] > 3).all()
    assert "does not follow" in errors("param x ~ Uniform(0, 1)\nlet y = x * final_spin")


@pytest.mark.slow(ci=True)
def test_gw150914(cases):
    """GWTC-1 (arXiv:1811.12907) has 63.1 +3.4 -3.0 Msun, 0.69 +0.05 -0.04 and 3.1 ± 0.4 Msun."""
    import gwdsl

    samples = gwdsl.compile(cases / "gw150914_extrinsic.gw").run(seed=1).samples
    assert 60.1 < np.median(samples["final_mass_source"]) < 66.5
    assert 0.65 < np.median(samples["final_spin"]) < 0.74
    assert 2.7 < np.median(samples["radiated_energy_source"]) < 3.5
