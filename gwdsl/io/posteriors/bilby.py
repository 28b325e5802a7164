"""bilby's results, in JSON or HDF5. The classes and modules that they name are never imported."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import fault
from gwdsl.io.columns import Columns, Readers, in_hdf5, real, renamed
from gwdsl.io.posteriors.pesummary import ALIGNED
from gwdsl.text import decoded, tidy

_MARGINALIZED = {"distance": "luminosity_distance", "phase": "phase", "time": "geocent_time"}


def read_hdf5(path: Path, file: Any) -> Columns:
    def setting(name: str) -> Any:
        return file.get(f"meta_data/likelihood/{name}", np.False_)[()]

    return _columns(path, *in_hdf5(path, file["posterior"]), setting)


def read_json(path: Path, content: bytes) -> Columns:
    try:
        result = json.loads(tidy(decoded(content, str(path))))
    except (ValueError, RecursionError):
        raise fault(f"{path} is damaged, or cut short", "copy or download it again") from None
    try:
        table = result["posterior"]["content"]
        count = max(map(len, table.values()))
        settings = (result.get("meta_data") or {}).get("likelihood") or {}
        return _columns(
            path, count, {name: partial(table.get, name) for name in table}, settings.get
        )
    except (LookupError, TypeError, AttributeError, ValueError):
        raise fault(
            f"{path} is JSON, and not a result of bilby", "give a table of samples"
        ) from None


def _columns(path: Path, count: int, readers: Readers, setting: Callable[[str], Any]) -> Columns:
    for kind, name in _MARGINALIZED.items():
        if name in readers and setting(f"{kind}_marginalization") in (True, np.True_):
            readers[name] = partial(_reconstructed, path, name, readers[name])
    return Columns(str(path), count, renamed(readers, ALIGNED))


def _reconstructed(path: Path, name: str, read: Callable[[], Any]) -> Any:
    """Until bilby draws a marginalized parameter again, its column holds one reference value."""
    values = real(read())
    if values is not None and len(values) > 1 and (values == values[0]).all():
        mend = "run bilby with conversion_function=generate_all_bbh_parameters, which draws it"
        raise fault(f"in {path}, {name} was marginalized and has no samples", mend)
    return values
