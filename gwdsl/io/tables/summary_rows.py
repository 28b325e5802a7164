"""Find the rows of a table that are totals, means or other summaries of its data."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gwdsl.errors import Warn, error, listing
from gwdsl.io.tables.cells import Rows, counts_up, is_missing, is_name, is_number, number

_LABEL = re.compile(
    r"\W*((grand|sub|weighted|overall|column|sample|arithmetic)[-_ ]?)?"
    r"((?P<total>total[es]?|sums?|summe|somme|suma|(ins)?gesamt|Σ)"
    r"|(?P<plain>means?|averages?|avg|median|mittelwert|moyenne|promedio|std|variance"
    r"|st(d|andard)?[. _]*(dev(iation|p|\.[ps])?|err(or)?))"
    # These are also names of other things.
    r"|sd|se|sem|rms|var|min(imum)?|max(imum)?|count|n|all|overall|combined|media|\d+%)"
    r"(\s+(of\b.*|values?)|\s*(±|\+/?-).*)?\W*(\(.*\))?\W*",
    re.IGNORECASE,
)
_LONGEST_LABEL, _MAX_NAMED = 60, 8
_Statistic = Callable[[np.ndarray], Any]
_USUAL: tuple[_Statistic, ...] = (np.sum, np.mean, np.std, partial(np.std, ddof=1))
_ALL: tuple[_Statistic, ...] = (*_USUAL, np.median, np.min, np.max, len, partial(np.var, ddof=1))


class _Label(NamedTuple):
    text: str
    total: bool
    plain: bool  # whether it is a total, or leads its row and can only name a statistic


def check_summaries(path: Path, rows: Rows, lines: Sequence[int], warn: Warn) -> None:
    """Refuse the rows that surely are summaries, and warn of those that may be."""
    labels = {i: label for i, row in enumerate(rows) if (label := _label(row))}
    if len(labels) == len(rows):  # then they are the data
        return
    hint = "remove such rows, or start them with #; if they are data, label them otherwise"

    def message(indices: Sequence[int]) -> str:
        names = listing([repr(labels[i].text) for i in indices[:_MAX_NAMED]])
        subject = f"rows {names} look" if len(indices) > 1 else f"row {names} looks"
        place = f"{path}, line {lines[indices[0]]}"
        return f"{place}: the {subject} like a total or a summary of the data"

    footer = sorted(takewhile(labels.__contains__, reversed(range(len(rows)))))
    # A label that recurs among the data is a category, such as the method of a measurement.
    among = {labels[i] for i in labels.keys() - footer}
    if any(labels[i].total or (labels[i].plain and labels[i] not in among) for i in footer):
        raise error(message(footer), hint)
    plain = [i for i, label in labels.items() if label.plain]
    p_values = {i: _p_value(rows, labels, i) for i in [*plain[:_MAX_NAMED], *footer[:_MAX_NAMED]]}
    if plain and all(p_values[i] <= 1 for i in plain[:_MAX_NAMED]):
        raise error(message(plain), hint)
    if matching := [i for i, p in p_values.items() if p < 0.01]:
        raise error(message(matching), hint)
    leading = [i for i in footer if rows[i][0] == labels[i].text and labels[i] not in among]
    if doubted := plain or [i for i in leading if len(labels[i].text) > 1]:
        warn(f"{message(doubted)}, and will be read as data", hint)
    elif _ends_in_a_summary(rows):
        cause = "this row matches a total or a summary of those above it, and will be read as data"
        warn(f"{path}, line {lines[-1]}: {cause}", "if it is one, remove it")


def _label(row: Sequence[str]) -> _Label | None:
    words = (cell for cell in row if not cell[-1:].isdigit() and len(cell) < _LONGEST_LABEL)
    if not (found := next(filter(None, map(_LABEL.fullmatch, words)), None)):
        return None
    total, leads = bool(found["total"]), not any(map(is_name, row[: row.index(found[0])]))
    return _Label(found[0], total, total or (leads and bool(found["plain"])))


def _p_value(rows: Rows, labelled: Mapping[int, _Label], index: int) -> float:
    """The probability that data match a statistic as well as this row; inf if it matches none.

    The statistic may be of all the data, of those above the row, or of its own group.
    """
    start = max((i for i in labelled if i < index and i + 1 not in labelled), default=0)
    spans = {range(len(rows)), range(index), range(start, index)}
    bodies = ([rows[i] for i in span if i not in labelled] for span in spans)
    statistics = (np.sum,) if labelled[index].total else _ALL
    found = (p for body in bodies for _, p in _matches(rows[index], body, statistics))
    return min(found, default=np.inf)


def _ends_in_a_summary(rows: Rows) -> bool:
    """Whether the last row's numbers summarize the others, whatever its label."""
    *body, last = rows
    if len(body) < 2:
        return False
    # Its first cell may stand out: empty below labels, or a word below numbers.
    odd = not is_number(last[0]) and not is_missing(last[0])
    odd &= all(is_number(row[0]) if last[0] else row[0] for row in body)
    return any(
        odd or (len(body) > 2 and p < (0.1 if statistic is np.sum else 1e-4))
        for statistic, p in _matches(last, body, _USUAL)
    )


def _matches(
    row: Sequence[str], body: Rows, statistics: Sequence[_Statistic]
) -> Iterator[tuple[_Statistic, float]]:
    """Each statistic of `body` that rounds to `row`, with the probability of a chance match."""
    p_values, numbered = dict.fromkeys(statistics, 1.0), counts_up(body) and len(row) > 1
    positions = [i for i, cell in enumerate(row) if is_number(cell) and (i or not numbered)]
    with np.errstate(all="ignore"):
        for position in positions:
            stated, step = _rounded(row[position])
            values = np.array([number(each[position], True) for each in body], float)
            if len(values := values[np.isfinite(values)]) < 2:
                return
            # Few data would fall as far outside the range of the others as a sum does.
            beyond = max(abs(stated) - abs(values).max(), values.std() / 1000)
            p_values = {
                each: p * min(1, step / (beyond if each is np.sum else values.std()))
                for each, p in p_values.items()
                if abs(each(values) - stated) <= step / 2 + 1e-12 * abs(stated)
            }
            if not p_values:
                return
    yield from p_values.items() if positions else ()


def _rounded(cell: str) -> tuple[np.float64, np.float64]:
    """A number, and the place value of its last digit."""
    digits, _, exponent = cell.lower().replace("d", "e").replace(",", ".").partition("e")
    step = number(f"1e{exponent or 0}", False), 10.0 ** -len(digits.partition(".")[2])
    return np.float64(number(cell, True)), np.prod(np.array(step, float))
