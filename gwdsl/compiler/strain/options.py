"""The options and modes of an approximant, as `cbc` takes them."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace

from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.tables import files_named, record_hash
from gwdsl.compiler.core.values import Expr
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import Node
from gwdsl.physics.quiet import Subprocess
from gwdsl.physics.waveform_options import Option, Trial, Value, lal_options
from gwdsl.physics.waveforms import ALIGNED, PRECESSING, Approximant, Modes
from gwdsl.syntax import units

OPTIONS = ("reference_frequency", "minimum_frequency", "modes", "earth_rotation")


def with_options(
    call: CallSite,
    model: Approximant,
    names: list[str],
    options: Mapping[str, Expr],
    modes: Expr | None,
) -> tuple[Approximant, dict[str, Node]]:
    """The real-valued options come apart, since they may be parameters."""
    scope = call.scope
    words: dict[str, str] = {}
    real: dict[str, Node] = {}
    fixed: dict[str, int | str] = {}
    for word, given in options.items():
        name, kind = Option(word, _kind(given)) if model.external else lal_options()[word]
        if words.setdefault(name, word) != word:
            raise given.error(f"{word} and {words[name]} are one option", "keep one")
        if kind is float:
            in_hertz = given.without_frequency().scalar().quantity().dimension == units.FREQUENCY
            real[name] = given.real(units.FREQUENCY if in_hertz else units.NUMBER)
        elif name == "NumRelData":
            record_hash(scope, file := files_named(given)[0])
            fixed[name] = str(file.absolute())
        else:
            fixed[name] = given.of(str) if kind is str else kind(_whole(given, word))

    if model.precesses:  # an option of the precession counts even if this model's spins are aligned
        names = [name for name in names if name not in ALIGNED] + list(PRECESSING)
    trial = Trial(model, names, apart := Subprocess())
    stated: dict[str, Value | None] = {
        n: None if x.inputs else float(value_of(x)) for n, x in real.items()
    }

    def check(name: str) -> None:
        with scope.recording(options[words[name]].place):
            trial.check_option(name, stated | fixed, words[name])

    with closing(apart):
        scope.each(check, words, call.place)
    with scope.recording(modes.place if modes else call.place):
        chosen = trial.signed(_modes(modes)) if modes else ()
    return replace(model, options=tuple(fixed.items()), modes=chosen), real


def _kind(given: Expr) -> type:
    """gwsignal does not declare the types of its options, so the value tells."""
    if isinstance(given.value, str):
        return str
    node = given.scalar("real", "bool").quantity("real", "bool").node
    if node.kind == "bool":
        return bool
    return float if node.inputs or not float(value_of(node)).is_integer() else int


def _whole(given: Expr, word: str) -> int:
    if given.scalar("real", "bool").quantity("real", "bool").node.kind == "bool":
        return given.flag()
    if not ((number := given.number()).is_integer() and abs(number) < 2**31):
        raise given.error(f"{word} must be a whole number", "change it")
    return int(number)


def _modes(given: Expr) -> Modes:
    found, form = [], "write, say, modes = [[2, 2], [3, 3]]"
    for pair in given.listed():
        if not isinstance(pair.value, tuple) or len(pair.value) != 2:
            raise pair.error("a mode is a pair [l, m]", form)
        degree, m = (_whole(each, "each of l and m") for each in pair.listed())
        if not (2 <= degree <= 8 and abs(m) <= degree):
            raise pair.error("a mode has l from 2 to 8, and m from -l to l", form)
        found.append((degree, abs(m)))
    return tuple(dict.fromkeys(found))
