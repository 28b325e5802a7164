"""Numbers, to as many figures as their errors warrant."""

import math
from collections.abc import Sequence


def rounded(values: Sequence[float], width: float, figures: int = 3) -> list[str]:
    """Round all values to the decimal place of significant figure `figures` of `width`."""
    if not 0 < width < math.inf:
        return [f"{value:.10g}" if abs(value) < 1e9 else repr(value) for value in values]
    places = figures - 1 - math.floor(math.log10(width))
    size = max([width, *(abs(value) for value in values if math.isfinite(value))])
    if 1e-4 < size < 1e11:
        return [f"{round(value, places) + 0.0:.{min(max(places, 0), 17)}f}" for value in values]

    def scientific(value: float) -> str:
        if not (value := round(value, places)) or not math.isfinite(value):
            return f"{value + 0.0:g}"
        return f"{value:.{min(max(places + math.floor(math.log10(abs(value))), 0), 15)}e}"

    return list(map(scientific, values))


def with_error(value: float, error: float | None) -> str:
    """Format a logarithm, to two decimal places. Another tool's result may have no error."""
    return f"{value:.2f}" if error is None else f"{value:.2f} ± {error:.2f}"
