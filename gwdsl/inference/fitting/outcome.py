"""What a fit returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Fit:
    """The best fit, with errors from the Fisher matrix. All are in the field's units."""

    parameter_names: list[str]  # every declared one, marginalized ones too
    best: dict[str, float]  # by column, derived ones too
    errors: dict[str, float]  # likewise; one standard deviation
    units: dict[str, str] = field(repr=False)
    covariance: np.ndarray = field(repr=False)  # of `parameter_names`
    log_likelihood: float
    log_likelihood_ratio: float | None  # against noise, if the data have such a hypothesis
    warnings: list[str]
