"""The language's keywords and built-in names, each with its syntax and a line of description."""

import math
from dataclasses import dataclass, fields

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.declarations import CONSTANTS
from gwdsl.compiler.library import library
from gwdsl.editing import meanings
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.syntax.messages import FORMS
from gwdsl.syntax.units import UNITS


@dataclass(frozen=True)
class Entry:
    kind: str  # such as statement, unit, distribution, function, argument or file
    form: str  # in the language
    meaning: str  # plain text
    arguments: tuple[str, ...] = ()  # that may be given by name


def statements() -> dict[str, Entry]:
    return {word: Entry("statement", FORMS[word], meanings.STATEMENTS[word]) for word in FORMS}


def units() -> dict[str, Entry]:
    return {
        name: Entry("unit", f"1 {name}", f"{size / kind.scale:.6g} {kind.unit or 'rad'}")
        for name, (size, kind) in UNITS.items()
    }


def samplers() -> dict[str, Entry]:
    found = {}
    for name, sampler in library().samplers.items():
        options = tuple(each.name for each in fields(sampler))
        form = f"{name}({', '.join(f'{option} = ...' for option in options)})"
        found[name] = Entry("sampler", form, sampler.meaning, options)
    return found


def built_in() -> dict[str, Entry]:
    """Distributions, functions and constants."""
    found = {}
    for name, record in library().builtins.items():
        form, named = record.signature()
        kind = "function" if isinstance(record, Function) else "distribution"
        found[name] = Entry(kind, form, record.meaning, named)
    return found | {name: Entry("constant", name, meanings.CONSTANTS[name]) for name in CONSTANTS}


def standard_names() -> dict[str, Entry]:
    found = {}
    for name, each in STANDARD.items():
        facts = [meanings.STANDARD[name]]
        if unit := unit_of(name, each.dimension)[0]:
            facts.append(f"In {unit}.")
        if each.period:
            facts.append(f"Its period is {_number(each.period)}.")
        elif math.isfinite(each.high):
            facts.append(f"From {_number(each.low)} to {_number(each.high)}.")
        found[name] = Entry("variable", name, " ".join(facts))
    return found


def _number(value: float) -> str:
    return {-0.5: "−π/2", 0.5: "π/2", 1: "π", 2: "2π"}.get(value / math.pi, f"{value:g}")
