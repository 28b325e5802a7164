"""Code completion. It works on tokens, since the statement is usually incomplete."""

import re

from lark import Token

from gwdsl.editing import vocabulary
from gwdsl.editing.draft import Draft
from gwdsl.editing.lookup import names
from gwdsl.editing.vocabulary import Entry
from gwdsl.physics.cosmology import COSMOLOGIES
from gwdsl.resources import shipped
from gwdsl.syntax import tree
from gwdsl.syntax.layout import unclosed
from gwdsl.syntax.parser import tokenized

_CURSOR = "_"  # stands for the word that is being typed


def completions(draft: Draft, offset: int) -> tuple[int, dict[str, Entry]]:
    """Where the word that is being typed starts, and what may replace it, the likeliest first."""
    text = draft.source.text[:offset]
    line = text[text.rfind("\n") + 1 :]
    if path := re.fullmatch(r"""\s*import\s*["']([^"']*)""", line):
        return offset - len(path[1]), _importable(draft)
    typed = re.search(r"(?:[^\W\d]\w*)?$", line)
    start = offset - len(typed[0] if typed else "")
    statements = tokenized(text[:start] + _CURSOR)
    if not statements or statements[-1][-1].start_pos != start:
        return start, {}  # in a comment, a string or a number
    *before, cursor = statements[-1]
    if cursor.type == "UNIT":
        return start, vocabulary.units()
    return start, _after(before, draft, offset) if before else vocabulary.statements()


def _after(before: list[Token], draft: Draft, offset: int) -> dict[str, Entry]:
    keyword, opened, known = before[0], unclosed(before), names(draft, offset)
    lines = [position for position, each in enumerate(before) if each in ("{", "\n")]
    line = before[lines[-1] if lines else 0 :]
    if before[-1] == ".":
        return {}
    if keyword == "marginalize":
        declared = draft.declarations(offset)
        free = [n for n, (_, each) in declared.items() if isinstance(each, tree.Prior)]
        whole = Entry("constant", "extrinsic", "Every extrinsic parameter that is declared.")
        return {"extrinsic": whole, **{name: known[name] for name in free}}
    if before == ["sampler"]:
        return vocabulary.samplers()
    if before == ["cosmology"]:
        return {name: known[name] for name in (*COSMOLOGIES, "FlatLambdaCDM", "Flat")}
    if line[0] in ("param", "hyper", "{", "\n") and "~" not in line and opened[-1:] != ["["]:
        return vocabulary.standard_names()
    if keyword in ("let", "data", "event", "def", "dist", "population") and not {"=", "{"} & {
        *before
    }:
        return vocabulary.standard_names() if keyword == "let" else {}
    if before[-1] == "~":
        return {n: e for n, e in known.items() if e.kind == "distribution"} | known
    if opened[-1:] == ["("] and before[-1] in ("(", ","):
        bracket = next(position for position, each in enumerate(before) if each is opened[-1])
        if called := {**vocabulary.samplers(), **known}.get(before[bracket - 1]):
            label = Entry("argument", called.form, called.meaning)
            return {f"{name} = ": label for name in called.arguments} | known
    return known


def _importable(draft: Draft) -> dict[str, Entry]:
    library = [f"std/{each.name}" for each in sorted((shipped("models") / "std").glob("*.gw"))]
    beside = [each.name for each in sorted(draft.source.folder.glob("*.gw")) if each != draft.path]
    return {path: Entry("file", f'import "{path}"', "") for path in (*library, *beside)}
