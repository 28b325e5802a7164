"""bilby's priors as statements. Their arguments are in the order of bilby 2.8's signatures."""

import math
from typing import Any

from gwdsl.conversion.converted import Converted, quantity, unit_for
from gwdsl.conversion.literals import Constructor, Unconvertible
from gwdsl.physics.cosmology import COSMOLOGIES

_LABELS = ("name", "latex_label", "unit", "boundary")  # they follow a density's own arguments
_HINTS = ("equal_mass", "num_interp")  # these change no density

# For each class: its arguments, of which those with ! are in the variable's unit; and its form.
_RANGE = "minimum! maximum!"
_FORMS = {
    "Uniform": (_RANGE, "Uniform({minimum}, {maximum})"),
    "LogUniform": (_RANGE, "LogUniform({minimum}, {maximum})"),
    "SymmetricLogUniform": (
        _RANGE,
        "Mixture(1: Uniform(-{maximum}, -{minimum}) / abs({x} / {one}),\n"
        "1: LogUniform({minimum}, {maximum}))",
    ),
    "PowerLaw": (f"alpha {_RANGE}", "PowerLaw({alpha}, {minimum}, {maximum})"),
    "UniformInComponentsChirpMass": (_RANGE, "PowerLaw(1, {minimum}, {maximum})"),
    "UniformInComponentsMassRatio": (
        _RANGE,
        "PowerLaw(-1.2, {minimum}, {maximum}) * (1 + {x})^0.4",
    ),
    "Gaussian Normal": ("mu! sigma!", "Normal({mu}, {sigma})"),
    "TruncatedGaussian TruncatedNormal": (
        f"mu! sigma! {_RANGE}",
        "Normal({mu}, {sigma}) in [{minimum}, {maximum}]",
    ),
    "HalfGaussian HalfNormal": ("sigma!", "Normal(0, {sigma}) in [0, inf]"),
    "LogNormal LogGaussian": ("mu sigma", "LogNormal({mu}, {sigma}, unit = {one})"),
    "Exponential": ("mu!", "Exponential({mu})"),
    "StudentT": ("df mu! scale!", "StudentT({df}, {mu}, {scale})"),
    "Cauchy Lorentzian": ("alpha! beta!", "Cauchy({alpha}, {beta})"),
    "Gamma": ("k theta!", "Gamma({k}, {theta})"),
    "ChiSquared": ("nu", "Gamma({nu} / 2, 2 * {one})"),
    # With the prior of the aligned component, each makes the spin isotropic and uniform in size.
    "ConditionalChiUniformSpinMagnitude": (_RANGE, "LogUniform(abs({chi}), {maximum})"),
    "ConditionalChiInPlane": (
        _RANGE,
        "Uniform(0, sqrt({maximum}^2 - {chi}^2)) * {x} / ({chi}^2 + {x}^2)",
    ),
}
_FORM_OF = {name: form for names, form in _FORMS.items() for name in names.split()}
_DEFAULTS = {"StudentT": {"mu": 0.0, "scale": 1.0}, "Gamma": {"theta": 1.0}}
_WHOLE_RANGES = {"Sine": (0.0, math.pi), "Cosine": (-math.pi / 2, math.pi / 2)}


def statement(name: str, prior: Any, model: Converted) -> str:
    unit = unit_for(name)
    if not isinstance(prior, Constructor):
        return f"let {name} = {quantity(prior, unit)}"
    if prior.name == "DeltaFunction":
        return f"let {name} = {quantity(arguments(prior, 'peak')['peak'], unit)}"
    if prior.name == "Constraint":
        low, high = (quantity(each, unit) for each in arguments(prior, _RANGE).values())
        return f"require {low} < {name} < {high}"
    return f"param {name} ~ {_distribution(name, prior, unit, model)}"


def _distribution(name: str, prior: Constructor, unit: str, model: Converted) -> str:
    if prior.name in _FORM_OF:
        signature, form = _FORM_OF[prior.name]
        found = arguments(prior, signature, **_DEFAULTS.get(prior.name, {}))
        texts = {key: quantity(x, unit * (f"{key}!" in signature)) for key, x in found.items()}
        aligned = "chi_2" if "2" in name else "chi_1"
        written = form.format(**texts, x=name, chi=aligned, one=quantity(1.0, unit))
        return written.replace(" / 1)", ")")
    if whole := _WHOLE_RANGES.get(prior.name):
        found = arguments(prior, _RANGE, minimum=whole[0], maximum=whole[1])
        return f"{prior.name}(){_within(found, whole, unit)}"
    match prior.name:
        case "UniformComovingVolume" | "UniformSourceFrame":
            return _in_volume(name, prior, unit, model)
        case "AlignedSpin":
            return _aligned_spin(prior)
        case "Beta":
            found = arguments(prior, f"alpha beta {_RANGE}", minimum=0.0, maximum=1.0)
            a, b, *ends = found.values()
            if ends != [0, 1]:
                raise Unconvertible("gwdsl's Beta runs from 0 to 1")
            return f"Beta({quantity(a)}, {quantity(b)})"
        case "Triangular":
            found = arguments(prior, f"mode {_RANGE}")
            mode, low, high = (quantity(x, unit) for x in found.values())
            heights = {low: "0", mode: "1"} | ({} if high == mode else {high: "0"})
            return f"Tabulated([{', '.join(heights)}], [{', '.join(heights.values())}])"
        case "Interped":
            found = arguments(prior, f"xx yy {_RANGE}", minimum=math.nan, maximum=math.nan)
            if not all(isinstance(found[key], list) and found[key] for key in ("xx", "yy")):
                raise Unconvertible("its xx and yy are not lists of numbers")
            x = ", ".join(quantity(each, unit) for each in found["xx"])
            y = ", ".join(map(quantity, found["yy"]))
            span = found["xx"][0], found["xx"][-1]
            return f"Tabulated([{x}], [{y}]){_within(found, span, unit)}"
    raise Unconvertible(f"gwdsl has no counterpart of {prior.name}")


def arguments(prior: Constructor, signature: str, **defaults: Any) -> dict[str, Any]:
    """The density's own arguments, in their order. Others with defaults may come by name."""
    names = signature.replace("!", "").split()
    found = defaults | _given(prior, signature)
    if unknown := found.keys() - {*names, *defaults, *_LABELS, *_HINTS}:
        raise Unconvertible(f"gwdsl does not know the argument {min(unknown)} of {prior.name}")
    if missing := [name for name in names if name not in found]:
        raise Unconvertible(f"{prior.name} needs its {missing[0]}")
    return {name: found[name] for name in dict.fromkeys([*names, *defaults])}


def _given(prior: Constructor, signature: str) -> dict[str, Any]:
    """Every argument that is stated, by its name."""
    names = [*signature.replace("!", "").split(), *_LABELS]
    if len(prior.positional) > len(names):
        raise Unconvertible(f"the arguments of {prior.name} after its boundary need their names")
    return dict(zip(names, prior.positional, strict=False)) | prior.keywords


def _within(found: dict[str, Any], whole: tuple[float, float], unit: str) -> str:
    """A bound that is NaN is not set."""
    stated = found["minimum"], found["maximum"]
    ends = tuple(own if own == own else end for own, end in zip(stated, whole, strict=True))
    return f" in [{quantity(ends[0], unit)}, {quantity(ends[1], unit)}]" * (ends != whole)


def _in_volume(name: str, prior: Constructor, unit: str, model: Converted) -> str:
    signature = f"{_RANGE} cosmology"
    *ends, cosmology = arguments(prior, signature, cosmology=None).values()
    given = _given(prior, signature)
    if name not in ("luminosity_distance", "redshift") or given.get("name") not in (None, name):
        raise Unconvertible("it applies only to luminosity_distance and redshift, by those names")
    if unit and given.get("unit") not in (None, unit):
        raise Unconvertible(f"its unit is not {unit}")
    cosmology = cosmology or model.default_cosmology
    if not isinstance(cosmology, str) or cosmology not in COSMOLOGIES:
        raise Unconvertible(f"its cosmology is none of {', '.join(COSMOLOGIES)}")
    if model.cosmologies - {cosmology}:
        raise Unconvertible("a model has one cosmology, and this is another")
    model.cosmologies.add(cosmology)
    return f"{prior.name}({', '.join(quantity(end, unit) for end in ends)})"


def _aligned_spin(prior: Constructor) -> str:
    uniform = {"a_prior": (0.0, 1.0), "z_prior": (-1.0, 1.0)}
    defaults = {key: Constructor("Uniform", ends, {}) for key, ends in uniform.items()}
    found = arguments(prior, "a_prior z_prior", **defaults, minimum=math.nan, maximum=math.nan)
    if all(getattr(found[key], "name", "") == "Uniform" for key in uniform):
        (low, high), cosines = (tuple(arguments(found[key], _RANGE).values()) for key in uniform)
        if low == 0 and cosines == (-1, 1):
            return f"AlignedSpin({quantity(high)}){_within(found, (-high, high), '')}"
    raise Unconvertible("gwdsl's AlignedSpin is of an isotropic spin, uniform in magnitude from 0")
