"""An analysis's priors: where bilby_pipe finds them, and how its source model uses them."""

import re
from collections.abc import Collection

from gwdsl.conversion import presets
from gwdsl.conversion.bilby_pipe.analysis import Analysis, unreadable
from gwdsl.conversion.bilby_pipe.signals import Waveform
from gwdsl.conversion.literals import Unconvertible
from gwdsl.conversion.priors import Prior, Priors, declared, gathered, read_file
from gwdsl.errors import ModelError, listing
from gwdsl.physics.conversions import plan
from gwdsl.physics.names import HYPERPARAMETERS, MASSES, STANDARD
from gwdsl.syntax.imports import read_source

TIDES = {"lambda_1", "lambda_2", "lambda_tilde", "delta_lambda_tilde"}
_NEEDED = ("mass_1", "mass_2", "luminosity_distance", "theta_jn", "phase", "ra", "dec", "psi")
_AZIMUTHS = {"phi_12", "phi_jl"}
_TILTS = {f"{name}_{i}" for name in ("tilt", "cos_tilt") for i in (1, 2)}
SPINS = {
    *_TILTS,
    *_AZIMUTHS,
    *(x.format(i) for x in ("a_{}", "chi_{}", "chi_{}_in_plane") for i in (1, 2)),
}
_DERIVED_ONLY = {"chi_eff", "chi_p", *HYPERPARAMETERS}  # bilby derives nothing from these
# What bilby derives before it tests the constraints. It ignores one on any other name.
_TESTED = {*MASSES, "mass_ratio", "symmetric_mass_ratio", "luminosity_distance", "theta_jn"}
_TESTED |= {"a_1", "a_2", *_TILTS}
_CONSTRAINED = {"PriorDict": set(), "BBHPriorDict": _TESTED, "BNSPriorDict": _TESTED | TIDES}


def stated(analysis: Analysis) -> Priors:
    settings, model = analysis.settings, analysis.model
    kind = settings.text("default-prior", "BBHPriorDict")
    if kind.startswith("bilby."):
        kind = kind.rpartition(".")[2]
    if kind not in _CONSTRAINED:
        message = f"the class {kind} is not carried over, so every constraint is applied"
        analysis.warn("default-prior", message, "check what else it does")
    name = settings.text("prior-file")
    if entries := settings.entries("prior-dict"):
        if name:
            analysis.warn("prior-file", "as in bilby_pipe, prior-dict overrides prior-file")
        named = (each._replace(name=each.name.replace("-", "_")) for each in entries)
        priors = gathered(named, model)
    elif name:
        priors = _from_file(analysis, name)
    elif priors := presets.default(kind) or {}:
        analysis.warn("default-prior", f"no prior is given, so that of bilby's {kind} is taken")
    else:
        raise Unconvertible("there is neither a prior-dict nor a prior-file", "add one")
    if kind in _CONSTRAINED:
        tested = _CONSTRAINED[kind] | ({"redshift"} if _in_source_frame(priors) else set())
        why = f"bilby's {kind} ignores such a constraint"
        _drop(analysis, priors, priors.keys() - declared(priors) - tested, why)
    return priors


def _in_source_frame(priors: Priors) -> bool:
    return any(name.endswith("_source") for name in declared(priors))


def _from_file(analysis: Analysis, name: str) -> Priors:
    if not analysis.find(name) and (priors := presets.built_in(name)):
        return priors
    try:
        return read_file(read_source(analysis.file("prior-file", name)), analysis.model)
    except ModelError as exc:
        raise unreadable(exc) from None


def fit(analysis: Analysis, priors: Priors, waveform: Waveform) -> None:
    """Drop what bilby would ignore, and state what it would assume, since `cbc` does neither."""
    knots = [name for name in priors if name.startswith("recalib_")]
    _drop(analysis, priors, knots, "only the settings of calibration-model are read")
    _drop(analysis, priors, overridden(declared(priors)), "in bilby, other names override it")
    if "mean_per_ano" in priors and "mean_anomaly" in waveform.orbit:
        priors["mean_anomaly"] = priors.pop("mean_per_ano")
    if not waveform.spins:
        _drop(analysis, priors, [n for n in priors if n in SPINS], "this source model has no spins")
        priors |= {name: Prior("0") for name in ("chi_1", "chi_2")}
    if waveform.usual:
        used = {*STANDARD.keys() - _DERIVED_ONLY, *_coordinates(priors), *waveform.orbit}
        unused = {name for name in declared(priors) - used if not _is_eos_parameter(name)}
        _drop(analysis, priors, unused, "bilby's source model makes no use of it")
    _fit_tides(analysis, priors, waveform)
    if waveform.precesses and is_tilted(names := declared(priors)):
        zeros = [f"chi_{i}_in_plane" for i in (1, 2) if _is_aligned(i, names)]
        priors |= {name: Prior("0") for name in [*zeros, *sorted(_AZIMUTHS - names)]}
    else:
        _drop(analysis, priors, _AZIMUTHS, "the spins do not precess")
    _name_missing(analysis, declared(priors))


def _name_missing(analysis: Analysis, names: set[str]) -> None:
    known = {*names, *plan(names)}
    spins = [f"the spin of body {i}" for i in (1, 2) if f"chi_{i}" not in known]
    if missing := [name for name in _NEEDED if name not in known] + spins:
        message = f"the prior does not give {listing(missing)}"
        analysis.lack("prior-file", message, "declare what it lacks, with param or let")


def overridden(names: Collection[str]) -> set[str]:
    """The names that bilby recomputes from the others."""
    lost = {name for name in names if f"{name}_source" in names or f"cos_{name}" in names}
    for i in (i for i in (1, 2) if f"chi_{i}" in names):
        lost |= {f"tilt_{i}", f"cos_tilt_{i}"}
        lost |= {f"a_{i}"} if f"chi_{i}_in_plane" in names else set()
    if "delta_lambda_tilde" in names:
        lost |= {"lambda_1", "lambda_2"}
    return lost.intersection(names)


def is_tilted(names: Collection[str]) -> bool:
    return bool({"tilt_1", "tilt_2"} & {*names, *plan(names)})


def _is_aligned(body: int, names: set[str]) -> bool:
    return f"chi_{body}" in names and not names & {f"a_{body}", f"chi_{body}_in_plane"}


def _coordinates(priors: Priors) -> set[str]:
    """The names that have been derived, and those that they follow from."""
    derived = {name: prior.text for name, prior in priors.items() if prior.derived}
    return {*derived, *re.findall(r"\w+", " ".join(derived.values()))}


def _is_eos_parameter(name: str) -> bool:
    return name.startswith(("eos_", "binary_love")) or name.endswith("symmetric")


def _fit_tides(analysis: Analysis, priors: Priors, waveform: Waveform) -> None:
    if not waveform.tides:
        why = "bilby's source model of black holes has no tides"
        _drop(analysis, priors, [n for n in priors if n in TIDES or _is_eos_parameter(n)], why)
    names = declared(priors)
    alone = ["lambda_tilde alone"] * (names & TIDES == {"lambda_tilde"})
    if origins := sorted(filter(_is_eos_parameter, names)) or alone:
        message = f"bilby's rule for the tides from {listing(origins)} is not carried over"
        analysis.model.lack(message, "declare lambda_1 and lambda_2 in the model")
    elif "lambda_tilde" in names and (free := sorted({"lambda_1", "lambda_2"} - priors.keys())):
        priors |= {name: Prior("Constraint(0, inf)") for name in free}
        message = f"the prior is cut to a positive {listing(free)}, which raises the evidence"
        analysis.model.warn(message + "; in bilby, the waveform fails beyond that")
    elif names & TIDES == {"lambda_1"}:
        priors["lambda_2"] = Prior("lambda_1 / mass_ratio^5", derived=True)
    elif not names & TIDES and "tidal" in waveform.approximant.lower():
        priors |= {name: Prior("0") for name in ("lambda_1", "lambda_2") if name not in priors}


def _drop(analysis: Analysis, priors: Priors, names: Collection[str], why: str) -> None:
    if dropped := {name: priors.pop(name) for name in list(priors) if name in names}:
        message = f"the prior of {listing(dropped)} is left out: {why}"
        analysis.model.warn(message, "", next(iter(dropped.values())).place)
