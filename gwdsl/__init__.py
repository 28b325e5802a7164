"""gwdsl: a declarative language for Bayesian inference in gravitational-wave astronomy."""

from gwdsl.driver import compile
from gwdsl.errors import Diagnostic, ModelError, RunError
from gwdsl.model import Model
from gwdsl.plots.kinds import plot
from gwdsl.plots.report.page import report
from gwdsl.results.comparison.odds import compare
from gwdsl.results.foreign import read
from gwdsl.results.result import Result, load
from gwdsl.version import __version__

__all__ = [
    "Diagnostic",
    "Model",
    "ModelError",
    "Result",
    "RunError",
    "__version__",
    "compare",
    "compile",
    "load",
    "plot",
    "read",
    "report",
]
