"""Equal-weight samples, as text or for other tools."""

import json
import math
import re
from pathlib import Path
from typing import Any

from gwdsl.errors import error, listing
from gwdsl.results.export.bilby_json import bilby_json
from gwdsl.results.export.netcdf import netcdf
from gwdsl.results.files import write_atomic
from gwdsl.results.result import Result

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".dat": " ", ".txt": " "}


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


def _content(result: Result, path: Path, for_bilby: bool) -> bytes:
    suffix = path.suffix.lower()
    suffixes = [".json"] if for_bilby else [*_DELIMITERS, ".json", ".nc"]
    if suffix not in suffixes:
        hint = f"end it in {listing(suffixes, 'or')}"
        raise error(f"cannot tell a format from the name {path}", hint)
    if for_bilby:
        return bilby_json(result)
    columns = {name: column.tolist() for name, column in result.samples.items()}
    if suffix == ".json":
        return f"{strict_json(columns)}\n".encode()
    # Names from a file that was not gwdsl's must not become formulas, further columns or groups.
    for name in result.samples:
        if not re.fullmatch(r"\w+(\[\d+\])?", name):
            raise error(f"the result has a column named {name!r}", "export it as .json")
    if suffix == ".nc":
        return netcdf(result)
    rows = [list(columns), *(map(repr, row) for row in zip(*columns.values(), strict=True))]
    return "".join(_DELIMITERS[suffix].join(row) + "\n" for row in rows).encode()
