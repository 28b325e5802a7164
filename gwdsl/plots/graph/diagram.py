"""A directed graph to be drawn: its boxes, arrows and plates; and the same in Graphviz's DOT."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Look(NamedTuple):
    fill: str
    rounded: bool = False
    dashed: bool = False
    ink: str = "#000000"


LOOKS = {
    "hyper-parameter": Look("#F9DFA8", rounded=True),
    "parameter": Look("#C3E3F6", rounded=True),
    "marginalized": Look("#FFFFFF", rounded=True, dashed=True),
    "of each event": Look("#BDE6D6", rounded=True),
    "derived": Look("#FFFFFF"),
    "data": Look("#D9D9D9"),
    "likelihood": Look("#333333", ink="#FFFFFF"),
}
_MAX_LENGTH = 38  # letters in a line


class Box(NamedTuple):
    kind: str  # one of LOOKS
    title: str
    detail: str = ""
    plate: str = ""  # the label of the plate that it lies on


@dataclass(frozen=True)
class Diagram:
    """A directed acyclic graph."""

    boxes: Mapping[str, Box]
    arrows: Sequence[tuple[str, str]]

    @property
    def plates(self) -> list[str]:
        return list(dict.fromkeys(box.plate for box in self.boxes.values() if box.plate))


def shortened(text: str) -> str:
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= _MAX_LENGTH else text[: _MAX_LENGTH - 1] + "…"


def dot(diagram: Diagram) -> str:
    ids = {key: f"n{number}" for number, key in enumerate(diagram.boxes)}

    def nodes(plate: str) -> Iterator[str]:
        for key, box in diagram.boxes.items():
            if box.plate == plate:
                look = LOOKS[box.kind]
                style = "filled" + ",rounded" * look.rounded + ",dashed" * look.dashed
                text = f'label={_quoted(box.title, box.detail)}, class="{box.kind}"'
                colours = f'fillcolor="{look.fill}", fontcolor="{look.ink}"'
                yield f'{ids[key]} [{text}, style="{style}", {colours}];'

    lines = ["rankdir=LR;", "node [shape=box];", *nodes("")]
    for number, plate in enumerate(diagram.plates):
        inside = [f"label={_quoted(plate)}; labelloc=b; labeljust=r;", *nodes(plate)]
        lines += [f"subgraph cluster_{number} {{", *(f"  {line}" for line in inside), "}"]
    lines += [f"{ids[start]} -> {ids[end]};" for start, end in diagram.arrows]
    return "\n".join(["digraph model {", *(f"  {line}" for line in lines), "}", ""])


def _quoted(*lines: str) -> str:
    """Graphviz reads entities and backslashes even in a plain string."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(shortened(line).translate(escapes) for line in lines if line) + '"'
