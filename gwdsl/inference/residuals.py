"""After a run: the quality of the strain, with the best-fitting signal taken out."""

from collections.abc import Iterable
from typing import Any

from gwdsl.distributions.prior import Values
from gwdsl.graph.interpreter import Interpreter
from gwdsl.graph.nodes import spread
from gwdsl.likelihoods.strain.data_quality import nowhere, qualities
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.term import Term


def data_quality(terms: Iterable[Term], best: Values) -> tuple[dict[str, Any], list[str]]:
    """Figures by detector, and warnings of what the signal had hidden from the checks."""
    figures, warnings = {}, []
    recorded = [each for each in terms if isinstance(each, NoiseTerm) and each.quality]
    for number, term in enumerate(recorded, 1):
        network, after = term.network, list(term.quality)
        if isinstance(term, StrainTerm):
            nodes = [term.signal.strain(network), spread(term.whittle.scale, (network.array.axis,))]
            (strain,), (scales,) = Interpreter(nodes)(best, 1)
            after = qualities(network, network.data - strain, scales, nowhere)
        for data, residual in zip(term.quality, after, strict=True):
            name = data.detector + f"_{number}" * (number > 1)
            figures[name] = data.figures() | {"residual": residual.figures()}
            known = {kind for kind, *_ in data.problems()}
            warnings += [
                f"with the best-fitting signal taken out, {message}"
                for kind, message, _ in residual.problems()
                if kind not in known
            ]
    return {"data_quality": figures} if figures else {}, warnings
