"""A simulation's folder: its data, its true values, and a model that reads them."""

import csv
import io
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.io.strain.hdf5 import gwosc_bytes
from gwdsl.io.strain.time_series import TimeSeries
from gwdsl.results.files import check_writable, locked, make_folder, write_atomic
from gwdsl.simulation.inlining import inline_overrides
from gwdsl.simulation.simulate import Simulated
from gwdsl.text import read_bytes

MODEL_FILE = "model.gw"


def save(simulated: Simulated, seed: int, folder: Path, overwrite: bool) -> list[Path]:
    """The model file is removed first and written last, so it never sits beside other data."""
    files = {folder / name: content for name, content in _contents(simulated, seed)}
    patterns = [name for name in simulated.rewriting.data if "*" in name]
    stale = [path for name in patterns for path in folder.glob(name) if path not in files]
    stale += [path for path in [folder / "true_events.csv"] if path.exists() and path not in files]
    checked = simulated.rewriting.checked
    read = *(source.name for source in checked.sources), *checked.data_hashes
    inputs = set(map(os.path.realpath, read))
    for path in (*files, *stale):
        if os.path.realpath(path) in inputs:
            raise error(f"{path} is one of the inputs", "choose another folder for the output")
    make_folder(folder)
    with locked(folder / MODEL_FILE):
        for path in (*reversed(files), *stale):
            if os.path.lexists(path):
                check_writable(path, overwrite)
        for path in (folder / MODEL_FILE, *stale):
            path.unlink(missing_ok=True)
        for path, content in files.items():
            make_folder(path.parent)
            write_atomic(path, content, overwrite)
    return list(files)


def _contents(simulated: Simulated, seed: int) -> Iterator[tuple[str, bytes]]:
    copies: dict[Path, str] = {}

    def copied(file: Path) -> str:
        return copies.setdefault(file, f"inputs/{len(copies) + 1}_{file.name}")

    rewriting = inline_overrides(simulated.rewriting, copied)
    text, read = rewriting.text(copied), simulated.checked.origins.tables
    for name, content in rewriting.data.items():
        if "*" in name:
            yield from ((f"{Path(name).parent}/{n}.csv", _csv(each)) for n, each in content.items())
        elif name.endswith(".hdf5"):
            parts = (content[key] for key in ("detector", "start", "sampling_frequency", "strain"))
            yield name, gwosc_bytes(TimeSeries(*parts))
        elif name.endswith(".txt"):
            yield name, "".join(f"{f!r} {psd!r}\n" for f, psd in content.tolist()).encode()
        else:
            # A column that an observed expression was made from holds old data, and is left out.
            titles = read.get(Path(name).stem) if name.startswith("data/") else None
            names = [title for title in content if np.asarray(content[title]).dtype.kind == "U"]
            yield name, _csv({title: content[title] for title in (*names, *(titles or content))})
    if simulated.events:
        yield "true_events.csv", _csv(simulated.events)
    yield from ((name, read_bytes(file)) for file, name in copies.items())
    origin = "".join(filter(str.isprintable, Path(rewriting.checked.sources[0].name).name))
    header = f"# {origin}, on data that gwdsl drew from it with seed {seed}.\n"
    yield MODEL_FILE, (header + text).encode()


def _csv(columns: Mapping[str, Any]) -> bytes:
    """With every digit. A title that a spreadsheet would take for a formula is marked as text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(re.sub(r"^(?=[\s=+@-])", "'", title) for title in columns)
    writer.writerows(zip(*(np.ravel(each).tolist() for each in columns.values()), strict=True))
    return text.getvalue().encode()
