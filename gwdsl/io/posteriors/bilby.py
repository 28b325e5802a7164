"""bilby's results, in JSON or HDF5. The classes and modules that they name are never imported."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.io.hdf5 import as_text
from gwdsl.io.posteriors.pesummary import ALIGNED
from gwdsl.io.tables.columns import Columns, Readers, Run, computed, finite, in_hdf5, real, renamed
from gwdsl.text import damaged, decoded, tidy

_MARGINALIZED = {"distance": "luminosity_distance", "phase": "phase", "time": "geocent_time"}
_OF_THE_DISTANCE = ("redshift", "comoving_distance", "_source")


def read_hdf5(path: Path, file: Any) -> Columns:
    return _columns(path, *in_hdf5(path, file["posterior"]), file)


def read_json(path: Path, content: bytes) -> Columns:
    try:
        result = json.loads(tidy(decoded(content, str(path))))
    except (ValueError, RecursionError):
        raise damaged(path) from None
    try:
        table = result["posterior"]["content"]
        count = max(map(len, table.values()))
        return _columns(path, count, {name: partial(table.get, name) for name in table}, result)
    except (LookupError, TypeError, AttributeError, ValueError):
        message = f"{path} is JSON, and not a result of bilby"
        raise error(message, "give a table of samples") from None


def _columns(path: Path, count: int, readers: Readers, result: Any) -> Columns:
    """`result` is the JSON's mapping or the HDF5 file, which have the same keys."""
    settings = _inside(_inside(result, "meta_data"), "likelihood")
    for kind, name in _MARGINALIZED.items():
        if name in readers and finite(settings.get(f"{kind}_marginalization")):
            drawn, following = readers[name], _OF_THE_DISTANCE * (kind == "distance")
            for each in [name, *(other for other in readers if other.endswith(following))]:
                readers[each] = partial(_reconstructed, path, name, drawn, readers[each])
    keys = "log_evidence", "log_evidence_err", "log_noise_evidence"
    evidence, error, noise = (finite(result.get(key)) for key in keys)
    if noise and finite(result.get("use_ratio")) and "log_likelihood" in readers:
        readers["log_likelihood"] = computed(lambda ratio: ratio + noise, readers["log_likelihood"])
    truths = {name: finite(x) for name, x in _inside(result, "injection_parameters").items()}
    sampled = tuple(map(as_text, np.ravel(result.get("search_parameter_keys", ()))))
    injected = {name: x for name, x in truths.items() if x is not None}
    run = Run("bilby", evidence, error, noise, sampled, injected, *_convergence(result))
    return Columns(str(path), count, renamed(readers, ALIGNED), run=run)


def _convergence(result: Any) -> tuple[bool, tuple[str, ...]]:
    """A file exported by gwdsl records whether its run converged, and with what warnings."""
    stated = _inside(result, "meta_data").get("gwdsl")
    metadata = json.loads(as_text(stated)) if stated is not None else {}
    return bool(metadata.get("converged", True)), tuple(map(str, metadata.get("warnings", ())))


def _inside(parent: Any, key: str) -> Any:
    return found if hasattr(found := parent.get(key), "items") else {}


def _reconstructed(path: Path, name: str, drawn: Callable[[], Any], read: Callable[[], Any]) -> Any:
    """Until bilby reconstructs a marginalized parameter, its column holds one reference value."""
    values = real(drawn())
    if values is not None and len(values) > 1 and (values == values[0]).all():
        hint = "run bilby with conversion_function=generate_all_bbh_parameters, which draws it"
        raise error(f"in {path}, {name} was marginalized and has no samples", hint)
    return read()
