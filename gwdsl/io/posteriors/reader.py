"""A file of posterior samples, in a format that is detected from its content."""

import re
from collections.abc import Sequence
from pathlib import Path

from gwdsl.errors import Warn, error, ignore_warning
from gwdsl.io import hdf5
from gwdsl.io.posteriors import bilby, cogwheel, gwtc1, lalinference, pesummary, pycbc
from gwdsl.io.tables.columns import Columns
from gwdsl.io.tables.reader import TextTable, table_from
from gwdsl.text import read_unzipped, starts_with

_JSON = re.compile(rb"[\s\0\xef\xbb\xbf\xff\xfe]*\{")
_PICKLE = re.compile(rb"\x80[\x02-\x05]")


def read_posterior(
    path: Path, labels: Sequence[str] = (), warn: Warn = ignore_warning
) -> Columns | TextTable:
    """`labels` choose an analysis, in a file that has several."""
    found: Columns | TextTable
    if hdf5.is_hdf5(path):
        found = _read_hdf5(path, labels)
    elif starts_with(path, cogwheel.SIGNATURE):
        found = cogwheel.read(path)
    else:
        found = _read_text(path, warn)
    if isinstance(found, Columns) and not found.count:
        raise error(f"{path} holds no samples", "check that its run finished")
    return found


def _read_hdf5(path: Path, labels: Sequence[str]) -> Columns:
    with hdf5.opened(path, "a file of posterior samples") as file:
        if pycbc.matches(file):
            return pycbc.read(path, file)
        if "posterior" in file and "search_parameter_keys" in file:
            return bilby.read_hdf5(path, file)
        for tool in (pesummary, gwtc1):
            if tool.labels(file):
                return tool.read(path, file, labels)
    hint = "name a file of gwdsl, GWTC-1, PESummary, bilby, PyCBC or cogwheel, or a table of text"
    raise error(f"{path} holds no posterior samples in a layout that gwdsl knows", hint)


def _read_text(path: Path, warn: Warn) -> Columns | TextTable:
    content = read_unzipped(path)
    if _JSON.match(content):
        return bilby.read_json(path, content)
    if _PICKLE.match(content):
        message = f"{path} is a pickle, which could run code if it were opened"
        raise error(message, "if you trust it, have its own tool save it as JSON or HDF5")
    table = table_from(path, content, warn)
    return lalinference.read(table) if lalinference.matches(table) else table
