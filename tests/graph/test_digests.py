"""A graph's digest follows what it computes."""

import pytest
from helpers import compiled

from gwdsl.graph.digests import digest
from gwdsl.graph.nodes import ordered, variable

A, B = variable("a"), variable("b")


def test_graphs_of_the_same_nodes_differ_by_how_they_are_joined():
    assert digest((A + B) * A) != digest((A + B) * B)


def test_it_does_not_matter_whether_a_part_is_shared_or_written_twice():
    part = A + 1
    assert digest(part * part) == digest((A + 1) * (variable("a") + 1))


def test_the_last_bits_of_a_constant_do_not_count():
    assert digest(A * 0.3) == digest(A * (0.1 + 0.2)) != digest(A * 0.3001)


@pytest.mark.parametrize(
    "prior, op, stored",
    [
        ("Uniform(0, a) * exp(x)", "integral", "accb9e84eda544a8ce7aa664f5141fc1"),
        ("Gamma(a, 1) in [1, 2]", "special", "e070a4be788b16c0eabf01629a478805"),
    ],
)
def test_digests_are_those_that_release_0_1_stored(prior, op, stored):
    _, x = compiled(f"param a ~ Uniform(1, 2)\nparam x ~ {prior}")._checked.prior.parameters
    density = x.distribution.log_density(x.node)
    operations = {node.op for node in ordered([density])}
    assert op in operations and "call" not in operations and digest(density) == stored
