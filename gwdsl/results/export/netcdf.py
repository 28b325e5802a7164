"""A result in the netCDF that ArviZ opens: one chain of equal-weight samples."""

import io
import json
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.results.contents import STATISTICS
from gwdsl.results.result import Result
from gwdsl.version import __version__


def netcdf(result: Result) -> bytes:
    import h5netcdf

    variables: dict[str, list[str]] = {}  # a vector's elements are in order
    for name in result.samples:
        variables.setdefault(name.partition("[")[0], []).append(name)
    if taken := variables.keys() & {"chain", "draw", *(f"{name}_dim_0" for name in variables)}:
        hint = "rename it, or export as .csv"
        raise error(f"ArviZ keeps the name {min(taken)} for an axis", hint)
    with h5netcdf.File(content := io.BytesIO(), "w") as file:
        posterior = _group(file, "posterior", result)
        statistics, axes = _group(file, "sample_stats", result), ("chain", "draw")
        for name, columns in variables.items():
            group = statistics if name in STATISTICS else posterior
            values = np.column_stack([result.samples[each] for each in columns])
            if columns == [name]:
                variable = group.create_variable(name, axes, data=values.T.astype(float))
            else:
                _axis(group, f"{name}_dim_0", len(columns))
                variable = group.create_variable(name, (*axes, f"{name}_dim_0"), data=values[None])
            if unit := result.units[columns[0]]:
                variable.attrs["unit"] = unit  # under "units", xarray would decode some as times
    return content.getvalue()


def _group(file: Any, name: str, result: Result) -> Any:
    group = file.create_group(name)
    _axis(group, "chain", 1)
    _axis(group, "draw", len(result.equal_weight_rows))
    group.attrs.update(inference_library="gwdsl", inference_library_version=__version__)
    group.attrs.update(converged=int(result.converged), warnings=json.dumps(result.warnings))
    for key in ("log_evidence", "log_evidence_error", "log_noise_evidence"):
        if (value := getattr(result, key)) is not None:
            group.attrs[key] = value
    return group


def _axis(group: Any, name: str, size: int) -> None:
    group.dimensions[name] = size
    group.create_variable(name, (name,), data=np.arange(size))
