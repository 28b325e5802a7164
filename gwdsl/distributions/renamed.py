"""A prior whose parameters have other names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.prior import Parameter, Prior
from gwdsl.graph.nodes import Node, variable
from gwdsl.graph.passes.renaming import with_names
from gwdsl.graph.passes.rewriting import bind


@dataclass(frozen=True, eq=False)
class Renamed(Univariate):
    """`base`, with other names for the parameters that it depends on."""

    base: Univariate
    names: Mapping[str, str]

    @property
    def discrete(self) -> bool:
        return self.base.discrete

    @property
    def gaps(self) -> bool:
        return self.base.gaps

    def support(self) -> tuple[Node, Node]:
        low, high = with_names(self.base.support(), self.names)
        return low, high

    def exists(self) -> Node:
        return self._of(self.base.exists)

    def breakpoints(self) -> list[Node]:
        return with_names(self.base.breakpoints(), self.names)

    def split_points(self) -> list[Node]:
        return with_names(self.base.split_points(), self.names)

    def log_density(self, x: Node) -> Node:
        return self._of(self.base.log_density, x)

    log_shape = _log_density = log_density

    def cdf(self, x: Node) -> Node:
        return self._of(self.base.cdf, x)

    def sf(self, x: Node) -> Node:
        return self._of(self.base.sf, x)

    def quantile(self, p: Node, q: Node) -> Node:
        return self._of(self.base.quantile, p, q)

    def _of(self, method: Callable[..., Node], *arguments: Node) -> Node:
        """The arguments have the new names already, so they are put in last."""
        marks = [variable(f"#argument {i}", x.axes, x.kind) for i, x in enumerate(arguments)]
        (node,) = with_names([method(*marks)], self.names)
        return bind(node, {mark.detail: x for mark, x in zip(marks, arguments, strict=True)})


def renamed(prior: Prior, rename: Callable[[str], str]) -> Prior:
    def parameter(old: Parameter) -> Parameter:
        names = {name: rename(name) for name in old.parents}
        distribution = Renamed(old.distribution, names) if names else old.distribution
        return replace(
            old, node=variable(rename(old.name), old.node.axes), distribution=distribution
        )

    names = {name: rename(name) for each in prior.requirements for name in each.inputs}
    return Prior(
        tuple(map(parameter, prior.parameters)), tuple(with_names(prior.requirements, names))
    )
