"""What the built-in distributions and functions mean, for a reader who does not know gwdsl."""

from collections.abc import Iterable

from gwdsl.compiler.core.builtins import Builtin
from gwdsl.explain.latex.symbols import upright

_NOTATION = {
    "_{[": r"The subscript $[a, b]$ truncates a distribution to that range, and renormalizes it.",
    r"\mathrm{norm}": r"$\mathrm{norm}[g]$ is $g$, normalized over its variable.",
    r"\mathbf{1}": r"$\mathbf{1}[c]$ is one where $c$ holds, and zero elsewhere.",
    r"\propto": r"A density given with $\propto$ is normalized over its variables, for each value "
    "of the quantities that it is conditioned on.",
}


def notation(used: Iterable[Builtin], text: str) -> list[str]:
    """The notes on the built-ins that are `used`, and on the symbols in `text`."""
    items = [rf"\item ${upright(each.name)}{each.latex}$" for each in used if each.latex]
    notes = [note for sign, note in _NOTATION.items() if sign in "".join([text, *items])]
    listed = [r"\begin{itemize}\raggedright\setlength{\itemsep}{0pt}", *items, r"\end{itemize}"]
    return notes + listed * bool(items)
