"""The signal that bilby_pipe injects: from a dictionary, from a file, or drawn from the prior."""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwdsl.compiler.checker import check
from gwdsl.compiler.core.scope import Extras
from gwdsl.conversion.bilby_pipe import parameters, signals, strains
from gwdsl.conversion.bilby_pipe.analysis import Analysis, unreadable
from gwdsl.conversion.bilby_pipe.signals import Waveform
from gwdsl.conversion.converted import quantity, unit_for
from gwdsl.conversion.literals import Unconvertible, number
from gwdsl.conversion.priors import Priors, declared
from gwdsl.errors import ModelError, Source, listing
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import constant
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.io.tables.reader import read_table
from gwdsl.physics import waveforms
from gwdsl.physics.conversions import derive, plan
from gwdsl.physics.cosmology import COSMOLOGIES, Cosmology
from gwdsl.physics.names import STANDARD
from gwdsl.syntax.imports import gather
from gwdsl.text import read_text

Values = dict[str, float]

_PLACE = ("luminosity_distance", "ra", "dec", "psi", "geocent_time")
_ALL_PARAMETERS = (*waveforms.COMMON, *waveforms.PRECESSING, *waveforms.TIDAL, *_PLACE)


def asked_by(analysis: Analysis) -> str:
    """The setting that gives the injection, if there is one."""
    keys = [key for key in ("injection-dict", "injection-file") if analysis.settings.text(key)]
    if len(keys) > 1:
        analysis.warn(keys[1], "as in bilby_pipe, injection-dict overrides injection-file")
    return (keys + ["injection"] * analysis.settings.flag("injection") or [""])[0]


def add(analysis: Analysis, key: str, priors: Priors, template: Waveform, low: float) -> None:
    """Declare `injected`. `low` is where the band starts."""
    waveform = signals.injected(analysis, template)
    cosmology = COSMOLOGIES[min(analysis.model.cosmologies, default="Planck15")]
    fixed = {name: x for name, each in priors.items() if (x := each.fixed) is not None}
    if key == "injection":
        stated = fixed | _drawn(analysis, declared(priors) & {*STANDARD, *waveform.orbit})
        analysis.warn(key, "the injection is drawn from the prior, in another draw than bilby's")
    else:
        stated = _numbers(analysis, key, _texts(analysis, key), waveform)
    if not waveform.spins:
        stated = {n: x for n, x in stated.items() if n not in parameters.SPINS} | {
            "chi_1": 0.0,
            "chi_2": 0.0,
        }
    binary = _binary(_filled(analysis, key, stated, fixed), cosmology)

    if not analysis.holds(time := binary["geocent_time"]):
        hint = "make it agree with trigger-time and the prior, and convert again"
        raise Unconvertible(f"it is at {time} s, outside the segment", hint)

    # If the model can make this signal, the result shows the true values of its parameters.
    sampled = [name for name, each in priors.items() if each.sampled]
    truths = _derived(sampled, binary, cosmology)
    if (
        replace(waveform, stated=template.stated) == template
        and truths
        and _gives(fixed | truths, binary, cosmology)
    ):
        call = "inject(" + ",\n".join(["binary", *_arguments(truths)]) + ")"
    else:
        call = waveform.call(low, *_arguments(_as_cbc_takes(binary, waveform, declared(priors))))
    analysis.model.lines.append(f"let injected = {call}")


def stated_time(analysis: Analysis) -> float | None:
    with suppress(Unconvertible, KeyError):
        if (key := asked_by(analysis)).startswith("injection-"):
            return number("geocent_time", _texts(analysis, key)["geocent_time"])
    return None


def _texts(analysis: Analysis, key: str) -> dict[str, str]:
    """The parameters of the first requested injection, as text."""
    if key == "injection-dict":
        return analysis.settings.mapping(key)
    path = analysis.file(key, analysis.settings.text(key))
    try:
        rows = _read(path)
    except ModelError as exc:
        raise unreadable(exc) from None
    starts = (word.split(":")[0] or "0" for word in analysis.settings.words("injection-numbers"))
    index = min((int(number("injection-numbers", word)) for word in starts), default=0)
    if not 0 <= index < len(rows):
        raise Unconvertible(f"{path} has no injection {index}", "check injection-numbers")
    if len(rows) > 1:
        message = f"of the {len(rows)} injections of {path.name}, number {index} is carried over"
        analysis.warn(key, message, "for another, set injection-numbers")
    return rows[index]


def _read(path: Path) -> list[dict[str, str]]:
    if not (text := read_text(path)).lstrip().startswith("{"):
        (table := read_table(path)).require_header()
        names = table.headers[-1].cells
        return [dict(zip(names, map(str, row), strict=False)) for row in table.rows]
    try:
        held = json.loads(text)["injections"]
        if isinstance(held, dict):  # columns, or one injection
            columns = held["content"] if "__dataframe__" in held else held
            lists = (each if isinstance(each, list) else [each] for each in columns.values())
            held = [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
        return [{name: str(value) for name, value in row.items()} for row in held]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        hint = 'write {"injections": {"mass_1": [30], ...}}'
        raise Unconvertible(f"{path} is not one of bilby_pipe's injection files", hint) from None


def _numbers(analysis: Analysis, key: str, texts: Mapping[str, str], waveform: Waveform) -> Values:
    used = STANDARD.keys() - (set() if waveform.tides else parameters.TIDES)
    used |= {*waveform.orbit}
    texts = {name.replace("mean_per_ano", "mean_anomaly"): text for name, text in texts.items()}
    ignored = [name for name in texts if name not in used]
    if special := [name for name in ignored if re.match("recalib_|delta_phase|eos_", name)]:
        analysis.lack(key, f"the injection lacks {listing(special)}", "add it to the model")
    if ignored := [name for name in ignored if name not in special]:
        why = "as bilby does" if waveform.usual else "since cbc has no use for it"
        analysis.warn(key, f"the injection leaves out {listing(ignored)}, {why}")
    return {name: number(name, text) for name, text in texts.items() if name in used}


def _drawn(analysis: Analysis, names: set[str]) -> Values:
    """Draw from the prior. At this stage the model has only its priors and its signal."""
    try:
        checked = check(gather(Source("the prior", analysis.model.statements, Path())), Extras())
    except ModelError as exc:
        raise Unconvertible(f"it needs a valid prior: {exc.diagnostics[0].message}") from None
    point = checked.prior.draw(1, np.random.default_rng(strains.seed(analysis)))
    nodes = {name: each.node for name, each in checked.columns.items() if name in names}
    return {name: float(x[0]) for name, x in evaluate_all(nodes, point, 1).items()}


def _filled(analysis: Analysis, key: str, stated: Values, fixed: Values) -> Values:
    """Fill in missing values from those that the model fixes; bilby would reject the injection."""
    if analysis.trigger:
        fixed = {"geocent_time": analysis.trigger.gps} | fixed
    missing = {*_PLACE, *waveforms.COMMON} - {*stated, *plan(stated)}
    if more := {name: x for name, x in fixed.items() if name in missing}:
        message = f"the injection takes its {listing(more)} from the prior or the trigger"
        analysis.warn(key, message)
    return more | stated


def _binary(stated: Values, cosmology: Cosmology) -> Values:
    """The injection in the parameters of bilby's source model, converted by bilby's rules."""
    values = {name: x for name, x in stated.items() if name not in parameters.overridden(stated)}
    for i in (1, 2):
        if f"chi_{i}" in values and f"a_{i}" not in values:
            values.setdefault(f"chi_{i}_in_plane", 0.0)
    values = {"phi_12": 0.0, "phi_jl": 0.0} | values
    if not values.keys() & parameters.TIDES:
        values |= {"lambda_1": 0.0, "lambda_2": 0.0}
    if missing := [name for name in _ALL_PARAMETERS if name not in {*values, *plan(values)}]:
        raise Unconvertible(f"it does not give {listing(missing)}", "add that, and convert again")
    orbit = [name for name in waveforms.ECCENTRIC if name in values]
    binary = _derived([*_ALL_PARAMETERS, *orbit], values, cosmology)
    if invalid := [name for name, x in binary.items() if not math.isfinite(x)]:
        raise Unconvertible(f"its values give no {listing(invalid)}", "check their ranges")
    return binary


def _derived(names: list[str], values: Values, cosmology: Cosmology) -> Values:
    """The values of `names`; empty unless all of them can be derived."""
    if not {*names} <= {*values, *plan(values)}:
        return {}
    nodes = {name: constant(x) for name, x in values.items()}
    with np.errstate(all="ignore"):
        return {name: float(value_of(derive(name, nodes, cosmology))) for name in names}


def _gives(values: Values, binary: Values, cosmology: Cosmology) -> bool:
    with suppress(Unconvertible):
        made = _binary(values, cosmology)
        return all(abs(made.get(name, 0) - binary.get(name, 0)) < 1e-9 for name in made | binary)
    return False


def _as_cbc_takes(binary: Values, waveform: Waveform, model_names: set[str]) -> Values:
    """Every value that `cbc` would otherwise take from the model."""
    values = dict(binary)
    tilted = any(abs(binary[f"a_{i}"] * math.sin(binary[f"tilt_{i}"])) > 1e-9 for i in (1, 2))
    if tilted and not waveform.precesses:
        hint = "choose a precessing approximant for it"
        raise Unconvertible(f"its spins are tilted, and {waveform.approximant}'s are not", hint)
    if not (tilted or waveform.precesses and parameters.is_tilted(model_names)):
        values = {name: x for name, x in values.items() if name not in waveforms.PRECESSING}
        values |= {f"chi_{i}": binary[f"a_{i}"] * math.cos(binary[f"tilt_{i}"]) for i in (1, 2)}
    tidal = model_names & parameters.TIDES or "tidal" in waveform.approximant.lower()
    if not (tidal or binary["lambda_1"] or binary["lambda_2"]):
        del values["lambda_1"], values["lambda_2"]
    if not values.get("mean_anomaly") and "mean_anomaly" not in model_names:
        values.pop("mean_anomaly", None)  # some eccentric approximants take none
    return values


def _arguments(values: Values) -> list[str]:
    return [f"{name} = {quantity(_tidy(x), unit_for(name))}" for name, x in values.items()]


def _tidy(x: float) -> float:
    """30 for 30.000000000000004."""
    return round(x, 8) if math.isclose(x, round(x, 8), rel_tol=1e-14, abs_tol=1e-15) else x
