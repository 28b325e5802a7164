"""gwdsl: a declarative language for Bayesian inference in gravitational-wave astronomy."""

from gwdsl.driver import compile
from gwdsl.errors import Diagnostic, ModelError, RunError
from gwdsl.explain.explanation import Explanation
from gwdsl.inference.predictions import Predictions
from gwdsl.model import Model, Simulation
from gwdsl.plots.kinds import plot
from gwdsl.plots.report import report
from gwdsl.results.comparison import compare
from gwdsl.results.foreign import read
from gwdsl.results.result import Result, load
from gwdsl.simulation.calibration import Calibration
from gwdsl.version import __version__

__all__ = [
    "Calibration",
    "Diagnostic",
    "Explanation",
    "Model",
    "ModelError",
    "Predictions",
    "Result",
    "RunError",
    "Simulation",
    "__version__",
    "compare",
    "compile",
    "load",
    "plot",
    "read",
    "report",
]
