"""Split a text table into cells, and read a cell as a number."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from gwdsl.errors import error
from gwdsl.text import decoded, tidy

Rows = Sequence[Sequence[str]]

_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)", re.ASCII)
# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment; "sep=;" declares its delimiter.
_COMMENT = re.compile(r'[\s"]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!|sep=.\s*$)')
# A line drawn across a table, or the markup around one.
_RULE = re.compile(
    r"\s*(\+[-=+]+\+|[=\s]*===[=\s]*|-{5,}|```\w*"
    r"|(\\(hline|[a-z]+rule|begin|end|centering|caption|label)\b[^&]*))\s*"
)
_MISSING = frozenset(["na", "n/a", "#n/a", "<na>", "null", "none", "missing", "?"])
_LIMIT = re.compile(r"\$?([<>≤≥~≈≲≳]=?|\\(leq?|geq?|sim))\$?\s*[-+.\d]")


class Row(NamedTuple):
    line: int  # in the file
    cells: list[str]


class Cells(NamedTuple):
    rows: list[list[str]]
    lines: list[int]  # of each row, in the file
    comments: list[Row]  # split like rows, since one may be the header; the mark is left out
    empty: list[int]  # the lines that hold "" alone, as pandas writes a single column's NaN
    first_quoted: bool  # whether each row's first cell is in quotes, as R writes its row names


def read_cells(path: Path, content: bytes) -> Cells:
    texts: list[str] = []
    lines, comments, empty = [], {}, []
    for number, text in enumerate(tidy(decoded(content, str(path))).split("\n"), 1):
        if _COMMENT.match(text):
            comments[number] = text.lstrip(' \t"#%/!')
        elif text == '""':
            empty.append(number)
        elif text.strip(' \t,;|"\xa0') and not _RULE.fullmatch(text):
            texts.append(text)
            lines.append(number)
    delimiter = _delimiter(texts)

    def split(texts: Iterable[str]) -> list[list[str]]:
        if delimiter == "&":
            texts = [text.partition("\\\\")[0].replace("\\_", "_") for text in texts]
        if delimiter == " ":
            texts = [" ".join(text.partition(" #")[0].split()) for text in texts]
        rows = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in rows]

    try:
        rows = split([*texts, ""])[:-1]
        remarks = [Row(line, split([text])[0]) for line, text in comments.items()]
    except csv.Error as exc:
        raise error(f"{path} is not a table: {exc}", "save it as CSV") from None
    if len(rows) != len(texts):
        unclosed = next((n for n, text in zip(lines, texts, strict=True) if text.count('"') % 2), 1)
        hint = "close the quote, and keep each cell on one line"
        raise error(f"{path}, line {unclosed}: a quoted cell runs past the end of the line", hint)
    # Spreadsheets pad a table with empty columns.
    width = max(map(len, rows), default=0)
    unused = {i for i in range(width) if not any(row[i:] and row[i] for row in rows)}
    if unused:
        rows = [[cell for i, cell in enumerate(row) if i not in unused] for row in rows]
    quoted = all(text.lstrip().startswith('"') for text in texts)
    return Cells(rows, lines, remarks, empty, quoted)


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most lines an equal number of cells, or else white space."""
    sample = [re.sub('"[^"]*"', "q", line).strip() for line in lines[:10] + lines[10:][-10:]]

    def agreement(mark: str | None) -> int:
        widths = [len(line.split(mark)) for line in sample]
        usual = Counter(widths[::-1]).most_common(1)[0][0] if widths else 1
        return widths.count(usual) if usual > 1 else 0

    if sample and all("&" in line for line in sample) and "\\\\" in sample[0]:
        return "&"  # LaTeX
    mark = max(";\t|,", key=agreement)
    if not agreement(mark) or (mark == "\t" and agreement(None) == len(sample) > agreement(mark)):
        return " "
    # "20,5 1,3e-46" has decimal commas; "20, 1.3e-46" has none.
    words = [word for line in sample[1:] for word in line.split()]
    decimal = all(number(word, True) is not None and word[-1] != "," for word in words)
    spaced = len(words) >= len(sample) or "," not in sample[0]
    return " " if mark == "," and decimal and spaced else mark


def number(cell: str, decimal_comma: bool) -> float | None:
    cell = cell.replace("−", "-").lower().replace("d", "e")  # Fortran's exponent
    if decimal_comma:
        cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return number(cell, True) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell replaces a number with a missing-value marker or a limit, such as <3."""
    return cell.lower() in _MISSING or bool(_LIMIT.match(cell))


def is_name(cell: str) -> bool:
    return cell[:1].isalpha() and not is_number(cell) and not is_missing(cell)


def is_numeric(rows: Rows, position: int) -> bool:
    """Whether this column has a number in it."""
    return any(is_number(row[position]) for row in rows if position < len(row))


def counts_up(rows: Rows) -> bool:
    """Whether the first column numbers the rows."""
    return any(all(row[0] == str(i) for i, row in enumerate(rows, start)) for start in (0, 1))
