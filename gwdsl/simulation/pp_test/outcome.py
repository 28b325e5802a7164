"""The outcome of many trials: their ranks, p-values and verdict."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gwdsl.simulation.pp_test.ranks import bonferroni, fisher, p_values

if TYPE_CHECKING:
    from gwdsl.simulation.pp_test.trials import Trial

THRESHOLD = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `Model.calibrate` returns."""

    seed: int
    _trials: tuple[Trial, ...]

    @cached_property
    def ranks(self) -> dict[str, np.ndarray]:
        """By parameter: the fraction of the posterior below its true value, in each trial."""
        names = dict.fromkeys(name for each in self._trials for name in each.ranks)
        return {
            name: np.array([each.ranks[name] for each in self._trials if name in each.ranks])
            for name in names
        }

    @cached_property
    def _tests(self) -> dict[str, tuple[float, float]]:
        return {name: p_values(ranks) for name, ranks in self.ranks.items()}

    @property
    def p_values(self) -> dict[str, float]:
        """By parameter: the Kolmogorov-Smirnov p-value for uniform ranks."""
        return {name: tests[0] for name, tests in self._tests.items()}

    @property
    def combined_p_value(self) -> float | None:
        """Bonferroni's, which holds however the tests are correlated. None if no trial finished."""
        every = [p for each in self._tests.values() for p in each]
        return bonferroni(every) if every else None

    @property
    def passed(self) -> bool:
        """A trial that failed may be just where the inference is wrong, so it prevents a pass."""
        return self._verdict == "passed"

    @property
    def _verdict(self) -> str:
        if (combined := self.combined_p_value) is not None and combined <= THRESHOLD:
            return "failed"
        return "incomplete" if any(each.error for each in self._trials) else "passed"

    def summary(self) -> dict[str, Any]:
        """What `gwdsl calibrate --json` prints."""
        finished = [each for each in self._trials if not each.error]
        failed = [each for each in self._trials if each.error]
        unconverged = [each for each in finished if not each.converged]
        return {
            "verdict": self._verdict,
            "passed": self.passed,
            "combined_p_value": self.combined_p_value,
            "fisher_p_value": fisher([*self.p_values.values()]) if self.ranks else None,
            "threshold": THRESHOLD,
            "seed": self.seed,
            "trials": len(self._trials),
            "failed": [{"trial": t.index, "seed": t.seed, "error": t.error} for t in failed],
            "unconverged": [
                {"trial": t.index, "seed": t.seed, "warnings": t.warnings} for t in unconverged
            ],
            "beyond_max_variance": [each.index for each in finished if each.cut],
            "parameters": {
                name: {"p_value": p, "width_p_value": width, "ranks": self.ranks[name].tolist()}
                for name, (p, width) in self._tests.items()
            },
        }

    def plot(self) -> Any:
        """The P-P plot, as a matplotlib figure."""
        from gwdsl.plots.figures.pp_plot import pp_plot

        summary, combined = self.summary(), self.combined_p_value
        title = f"{len(self._trials)} trials: {self._verdict}"
        title += "" if combined is None else f", with a combined p of {combined:.2g}"
        for kind in ("failed", "unconverged"):
            title += f"; {len(summary[kind])} {kind}" * bool(summary[kind])
        return pp_plot(self.ranks, self.p_values, title)

    def __repr__(self) -> str:
        return f"<Calibration: {len(self._trials)} trials, {self._verdict}>"
