"""What a result keeps for its plots, beside its samples."""

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.inference.likelihood import Likelihood, evaluate_all
from gwdsl.results.result import Result

_PRIOR_DRAWS = 4000


def exhibits(
    checked: Checked, likelihood: Likelihood, result: Result, rng: np.random.Generator
) -> dict[str, Values]:
    nodes = {name: column.node for name, column in checked.columns.items()}
    drawn = evaluate_all(nodes, checked.prior.draw(_PRIOR_DRAWS, rng), _PRIOR_DRAWS)
    return {**result.exhibits, "prior": drawn}
