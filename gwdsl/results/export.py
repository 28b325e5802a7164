"""Equal-weight samples as text."""

import json
import math
import re
from pathlib import Path
from typing import Any

from gwdsl.errors import fault, listing
from gwdsl.results.files import write_whole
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


def export(result: Result, path: Path, overwrite: bool) -> None:
    """The ending of `path` chooses the format. Numbers keep every digit."""
    columns, ending = (
        {name: column.tolist() for name, column in result.samples.items()},
        path.suffix.lower(),
    )
    if ending == ".json":
        text = strict_json(columns)
    elif ending in _DELIMITERS:
        # Names from a file that was not gwdsl's must not become formulas or further columns.
        for name in columns:
            if not re.fullmatch(r"\w+(\[\d+\])?", name):
                raise fault(f"the result has a column named {name!r}", "export it as .json")
        rows = [list(columns), *(map(repr, row) for row in zip(*columns.values(), strict=True))]
        text = "\n".join(map(_DELIMITERS[ending].join, rows))
    else:
        raise fault(
            f"cannot tell a format from the name {path}",
            f"end it in {listing([*_DELIMITERS, '.json'], 'or')}",
        )
    write_whole(path, f"{text}\n".encode(), overwrite)
