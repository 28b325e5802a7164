"""Equal-weight samples, as text or for other tools."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from gwdsl.errors import error, listing
from gwdsl.results.export.bilby_json import bilby_json
from gwdsl.results.export.json_columns import json_columns
from gwdsl.results.export.netcdf import netcdf
from gwdsl.results.export.popsummary import popsummary
from gwdsl.results.files import write_atomic
from gwdsl.results.result import Result

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".dat": " ", ".txt": " "}
_POPSUMMARY = ".h5", ".hdf5"
FITS = ".fits", ".fits.gz"  # a sky map
_NUMBERS_AT_ONCE = 2**20


def strict_json(value: Any) -> str:
    """JSON in which a number that is not finite is the string "inf", "-inf" or "nan"."""

    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: strict(each) for key, each in item.items()}
        if isinstance(item, list):
            return [strict(each) for each in item]
        return str(item) if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value), indent=1, allow_nan=False)


def export(result: Result, path: Path, overwrite: bool, for_bilby: bool = False) -> None:
    """The suffix of `path` chooses the format. Numbers keep every digit."""
    write_atomic(path, _content(result, path, for_bilby), overwrite)


def _content(result: Result, path: Path, for_bilby: bool) -> Iterable[bytes | memoryview]:
    suffix = path.suffix.lower()
    suffixes = [".json"] if for_bilby else [*_DELIMITERS, ".json", ".nc", *_POPSUMMARY]
    if suffix not in suffixes:
        hint = f"end it in {listing(suffixes, 'or')}" + "; or .fits for a sky map" * (not for_bilby)
        raise error(f"cannot tell a format from the name {path}", hint)
    if for_bilby:
        return bilby_json(result)
    if suffix in _POPSUMMARY:
        return [popsummary(result)]
    if suffix == ".json":
        return chain(json_columns(result, strict=True), [b"\n"])
    # Names from a file that was not gwdsl's must not become formulas, further columns or groups.
    for name in result.weighted_samples:
        if not re.fullmatch(r"\w+(\[\d+(,\d+)*\])?", name):
            raise error(f"the result has a column named {name!r}", "export it as .json")
    return [netcdf(result)] if suffix == ".nc" else _lines(result, _DELIMITERS[suffix])


def _lines(result: Result, delimiter: str) -> Iterator[bytes]:
    columns, rows = result.weighted_samples, result.equal_weight_rows
    titles = (f'"{name}"' if delimiter in name else name for name in columns)
    yield f"{delimiter.join(titles)}\n".encode()
    for start in range(0, len(rows), step := max(1, _NUMBERS_AT_ONCE // len(columns))):
        block = (column[rows[start : start + step]].tolist() for column in columns.values())
        for row in zip(*block, strict=True):
            yield f"{delimiter.join(map(repr, row))}\n".encode()
