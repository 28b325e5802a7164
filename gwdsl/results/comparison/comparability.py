"""Whether two results' evidences are for the same data, as a Bayes factor requires."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import isclose
from typing import Any, NamedTuple

from gwdsl.errors import listing
from gwdsl.results.contents import catalogs_in
from gwdsl.results.result import Result

Entries = Sequence[Mapping[str, Any]]


class Obstacle(NamedTuple):
    """`message` completes 'A and B ...'. --same-data overrides one that is not `certain`."""

    message: str
    hint: str
    certain: bool = True


def obstacles(first: Result, second: Result) -> Iterator[Obstacle]:
    rates = [
        sorted(c.get("rate_prior") == "declared" for c in catalogs_in(r)) for r in (first, second)
    ]
    if all(rates) and rates[0].count(False) != rates[1].count(False):
        message = "differ in that one has the improper prior 1/rate, so their ratio has no meaning"
        yield Obstacle(message, "declare hyper rate in both models, or in neither")
    ours, theirs = (each.provenance.get("observed") for each in (first, second))
    if ours is None or theirs is None:
        yield _without_fingerprints(first, second)
        return
    for kind in sorted({each["kind"] for each in (*ours, *theirs)} - {"selection"}):
        both = [[each for each in side if each["kind"] == kind] for side in (ours, theirs)]
        yield from _of_kind(kind, *both)
    selections = [[each for each in side if each["kind"] == "selection"] for side in (ours, theirs)]
    if all(selections) and _differ(selections[0], selections[1]):
        message = "state different selections, which is right only if both describe one search"
        yield Obstacle(message, "give both the same selection", certain=False)


def _differ(ours: Entries, theirs: Entries, *keys: str) -> bool:
    counts = [Counter(tuple(e[k] for k in ("values", *keys)) for e in s) for s in (ours, theirs)]
    return counts[0] != counts[1]


def _of_kind(kind: str, ours: Entries, theirs: Entries) -> Iterator[Obstacle]:
    def evidences(side: Entries) -> int:
        return sum(each.get("evidence", 0) for each in side)

    if len(ours) == len(theirs) and evidences(ours) != evidences(theirs):
        message = f"include the evidences of {evidences(ours)} and of {evidences(theirs)} events"
        yield Obstacle(message, "read the events from the same files in both models")
    elif _differ(ours, theirs):
        if kind == "table" and ours and theirs and ours[0]["pooled"] == theirs[0]["pooled"]:
            message = "observe the same numbers, but in another order or grouping"
            yield Obstacle(message, "check that they are the same measurements", certain=False)
        else:
            message = f"are of different data: {_describe_difference(ours, theirs)}"
            yield Obstacle(message, "evidences compare only for the same data")
    elif kind == "strain" and _differ(ours, theirs, "psd"):
        message = "have different PSDs, whose normalizations are not in their evidences"
        yield Obstacle(message, "give both one PSD; psd_scale may differ")
    elif kind == "event" and _differ(ours, theirs, "prior"):
        message = "state the events' sampling prior differently, and each ln Z is relative to it"
        yield Obstacle(message, "check that both are the same normalized density", certain=False)
    counts = [{each["discrete"] for each in side} for side in (ours, theirs) if kind == "table"]
    if all(counts) and counts and counts[0] != counts[1]:
        message = "differ in that one gives the data a probability and the other a density"
        yield Obstacle(message, "that is valid only for widely spread whole numbers", False)


def _describe_difference(ours: Entries, theirs: Entries) -> str:
    """Name the data that each side has and the other lacks."""
    sides = []
    for side, other in ((ours, theirs), (theirs, ours)):
        known = {each["values"] for each in other}
        own = [each["what"] for each in side if each["values"] not in known]
        more = [f"{len(own) - 3} more"] * (len(own) > 3)
        sides.append(listing([*own[:3], *more]) if own else "nothing of the kind")
    return f"other values in {sides[0]}" if sides[0] == sides[1] else "; against ".join(sides)


def _without_fingerprints(first: Result, second: Result) -> Obstacle:
    tolerance = 0.01 * (first._foreign or second._foreign)  # PESummary rounds to that
    ours, theirs = first.log_noise_evidence, second.log_noise_evidence
    hint = "evidences compare only for the same data"
    if ours is not None and theirs is not None and not isclose(ours, theirs, abs_tol=tolerance):
        return Obstacle("are of different data: their noise evidences differ", hint)
    catalogs = filter(None, (each.diagnostics.get("catalog") for each in (first, second)))
    if len({(each["events"], len(each["events_with_evidence"])) for each in catalogs}) > 1:
        return Obstacle("differ in their events, or in the events' evidences", hint)
    message = "may be of different data: one of them does not record what it observed"
    return Obstacle(message, "check the data" if tolerance else "run it again", certain=False)
