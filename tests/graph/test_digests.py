"""A graph's digest follows what it computes."""

from gwdsl.graph.digests import digest
from gwdsl.graph.nodes import variable

A, B = variable("a"), variable("b")


def test_graphs_of_the_same_nodes_differ_by_how_they_are_joined():
    assert digest((A + B) * A) != digest((A + B) * B)


def test_it_does_not_matter_whether_a_part_is_shared_or_written_twice():
    part = A + 1
    assert digest(part * part) == digest((A + 1) * (variable("a") + 1))


def test_the_last_bits_of_a_constant_do_not_count():
    assert digest(A * 0.3) == digest(A * (0.1 + 0.2)) != digest(A * 0.3001)
