"""bilby's waveform arguments, as options of `cbc`."""

import re
from collections.abc import Mapping
from contextlib import closing, suppress

from gwdsl.conversion.bilby_pipe.analysis import Analysis
from gwdsl.conversion.converted import quantity, quoted
from gwdsl.conversion.literals import Unconvertible, number
from gwdsl.errors import ModelError
from gwdsl.physics import waveforms
from gwdsl.physics.quiet import Subprocess
from gwdsl.physics.waveform_options import Trial, Value, lal_options
from gwdsl.physics.waveforms import Approximant

_DEFAULTS = {
    "pn_spin_order": -1,
    "pn_tidal_order": -1,
    "pn_phase_order": -1,
    "pn_amplitude_order": 0,
}
_WITHOUT_EFFECT = ("catch_waveform_errors", "maximum_frequency")  # on the likelihood in the band


def general(analysis: Analysis) -> dict[str, str]:
    """Those that are settings of their own."""
    texts = {
        name: analysis.settings.text(name.replace("_", "-")) for name in (*_DEFAULTS, "mode_array")
    }
    return {
        name: text for name, text in texts.items() if text not in ("", str(_DEFAULTS.get(name)))
    }


def converted(
    analysis: Analysis, key: str, model: Approximant | None, stated: Mapping[str, str], tides: bool
) -> list[str]:
    """bilby passes on what an approximant ignores, and `cbc` refuses it. So that is left out."""
    arguments: dict[str, str] = {}
    values: dict[str, Value | None] = {}
    names = {}
    for word, text in stated.items():
        with analysis.model.trying(f"the option {word}", analysis.settings.place(key)):
            if word == "mode_array":
                arguments["modes"] = _modes(analysis, text, model)
            elif word == "numerical_relativity_file":
                arguments[word] = analysis.path("numerical-relativity-file", text)
            elif word not in _WITHOUT_EFFECT:
                names[word], values[word] = _option(word, text, model)
                arguments[word] = _written(values[word])
    if model:
        kinds = waveforms.PRECESSING if model.precesses else waveforms.ALIGNED * model.spins
        known = *waveforms.COMMON, *kinds, *waveforms.TIDAL * tides
        with closing(apart := Subprocess()):
            for word in values:
                try:
                    by_name = {names[each]: x for each, x in values.items() if each in arguments}
                    Trial(model, known, apart).check_option(names[word], by_name, word)
                except ModelError as exc:
                    ignored = (message := exc.diagnostics[0].message).startswith("no value")
                    tell = analysis.warn if ignored else analysis.lack
                    tell(key, f"{word} is left out: {message}", "")
                    del arguments[word]
    return [f"{word} = {text}" for word, text in arguments.items()]


def _option(word: str, text: str, model: Approximant | None) -> tuple[str, Value]:
    value: Value = text
    if text.lower() in ("true", "false"):
        value = text.lower() == "true"
    with suppress(Unconvertible):
        value = value if isinstance(value, bool) else number(word, text)
    if word.isascii() and word.isidentifier() and not (model and not model.external):
        if isinstance(value, str) and not re.fullmatch(r"\w+", value):
            raise Unconvertible(f"{text} is not a number or a word")
        return word, int(value) if isinstance(value, float) and value.is_integer() else value
    if word not in lal_options():
        raise Unconvertible("LAL has no such option", "check its spelling")
    name, kind = lal_options()[word]
    if isinstance(value, str) != (kind is str) or (kind is int and float(value) % 1):
        raise Unconvertible(f"{text} is not of its type")
    return name, kind(value)


def _written(value: Value | None) -> str:
    if isinstance(value, str):
        return quoted(value)
    return quantity(value) if isinstance(value, float) else str(value).lower()


def _modes(analysis: Analysis, text: str, model: Approximant | None) -> str:
    numbers = [int(each) for each in re.findall(r"-?\d{1,9}", text)]
    if not numbers or len(numbers) % 2:
        raise Unconvertible(f"{text} is not a list of pairs", "write, say, [[2, 2], [2, -2]]")
    modes = list(zip(numbers[::2], numbers[1::2], strict=True))
    if (
        model
        and re.fullmatch("IMRPhenom[XT]HM", model.name)
        and {(x, -m) for x, m in modes} - {*modes}
    ):
        message = (
            f"each mode has both signs of m here, and in bilby {model.name} has only those listed"
        )
        analysis.lack("mode-array", message, "list both signs, if that was meant")
    return str([list(each) for each in dict.fromkeys((degree, abs(m)) for degree, m in modes)])
