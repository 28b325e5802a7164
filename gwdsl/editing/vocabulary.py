"""The language's own words, each with its form and a line on its meaning."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields

from gwdsl.compiler.catalogs import catalog_term
from gwdsl.compiler.checker import BUILTINS
from gwdsl.compiler.declarations import CONSTANTS
from gwdsl.compiler.families import MULTIVARIATE, UNIVARIATE
from gwdsl.compiler.observations import gaussian_noise
from gwdsl.editing import meanings
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.samplers.settings import SAMPLERS
from gwdsl.syntax.complaints import FORMS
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
    for name, settings in SAMPLERS.items():
        options = tuple(each.name for each in fields(settings))
        form = f"{name}({', '.join(f'{option} = ...' for option in options)})"
        found[name] = Entry("sampler", form, meanings.BUILT_IN[name], options)
    return found


def built_in() -> dict[str, Entry]:
    """Distributions, functions and constants."""
    likelihoods: dict[str, Callable[..., object]]
    likelihoods = {"GaussianNoise": gaussian_noise, "Catalog": catalog_term}
    forms = {"Mixture": "w1: D1, w2: D2", "iid": "D", "Joint": "D1, D2"}
    return {
        **_calls("distribution", {**UNIVARIATE, **MULTIVARIATE}, hidden=1),
        **_calls("distribution", likelihoods, hidden=2),
        **{n: Entry("distribution", f"{n}({f})", meanings.BUILT_IN[n]) for n, f in forms.items()},
        **_calls("function", BUILTINS, hidden=1),
        **{name: Entry("constant", name, meanings.BUILT_IN[name]) for name in CONSTANTS},
    }


def _calls(
    kind: str, functions: Mapping[str, Callable[..., object]], hidden: int
) -> dict[str, Entry]:
    """After its first `hidden` arguments, a function's signature is the language's own."""
    found = {}
    for name, function in functions.items():
        shown, named = [], []
        for each in list(inspect.signature(function).parameters.values())[hidden:]:
            if each.kind == each.VAR_KEYWORD:
                shown.append("name = ...")
            else:
                by_name = each.kind == each.KEYWORD_ONLY or each.default is not each.empty
                shown.append(each.name + " = ..." * by_name)
                named += [each.name] * by_name
        form = f"{name}({', '.join(shown)})"
        found[name] = Entry(kind, form, meanings.BUILT_IN[name], tuple(named))
    return found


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
