"""What users may rely on. After adding to it, run with GWDSL_UPDATE=1 and read the diff."""

import inspect
import os
from pathlib import Path

import gwdsl
from gwdsl.cli.parser import parsers
from gwdsl.explain.explanation import Explanation
from gwdsl.inference.fitting.outcome import Fit
from gwdsl.inference.jax.model import JaxModel
from gwdsl.inference.predictions import Predictions
from gwdsl.model import Simulation
from gwdsl.simulation.pp_test.outcome import Calibration

LISTED = Path(__file__).with_name("surface.txt")


def described(name, value):
    if not inspect.isfunction(value):
        return name
    arguments = inspect.signature(value).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in arguments if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def surface():
    yield from (described(f"gwdsl.{name}", getattr(gwdsl, name)) for name in gwdsl.__all__)
    returned = Calibration, Explanation, Fit, Predictions, Simulation, JaxModel
    for kind in (gwdsl.Diagnostic, gwdsl.Model, gwdsl.Result, *returned):
        for name in sorted({*dir(kind), *getattr(kind, "__dataclass_fields__", ())}):
            if not name.startswith("_"):
                yield described(f"{kind.__name__}.{name}", getattr(kind, name, None))
    for command in parsers()[1]:
        flags = sorted(flag for each in command._actions for flag in each.option_strings)
        yield " ".join([command.prog, *(flag for flag in flags if flag not in ("-h", "--help"))])


def test_nothing_is_offered_or_withdrawn_unnoticed():
    found = list(surface())
    if os.environ.get("GWDSL_UPDATE"):
        LISTED.write_text("".join(f"{line}\n" for line in found))
    assert found == LISTED.read_text().splitlines()
