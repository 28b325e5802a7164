"""Distributions of sources that are uniform in comoving volume."""

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.bounded import Uniform
from gwdsl.distributions.reweighting.reweighted import Reweighted
from gwdsl.graph.nodes import Node, variable
from gwdsl.physics.cosmology import Cosmology


def uniform_in_volume(
    cosmology: Cosmology, low: Node, high: Node, *, of_distance: bool, time_dilation: bool
) -> Univariate:
    """p(z) ∝ dV_C/dz, over (1+z) with `time_dilation`; or the p(D_L) = p(z) dz/dD_L it implies."""
    x = variable("#depth")
    z = cosmology.redshift(x) if of_distance else x
    weight = cosmology.differential_volume(z)
    if time_dilation:
        weight = weight / (1 + z)
    if of_distance:
        weight = weight / cosmology.luminosity_slope(z)
    return Reweighted(Uniform(low, high), weight, x.detail)
