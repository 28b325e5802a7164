"""Noise spectra (PSDs and ASDs): in text, NumPy arrays, LIGO_LW XML, or a PESummary file."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar
from xml.etree import ElementTree

import numpy as np

from gwdsl.errors import Warn, error, ignore_warning, listing
from gwdsl.io import hdf5, npy
from gwdsl.io.posteriors.pesummary import read_curve
from gwdsl.io.tables.reader import GROUPED, TextTable, table_from
from gwdsl.text import damaged, read_unzipped

T = TypeVar("T")

_FREQUENCY = re.compile(r"(f|freq|frequency|frequencies)([\s_(\[].*)?", re.IGNORECASE)
_XML = re.compile(rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|LIGO_LW)")
_SITES = {"hanford": "H1", "lho": "H1", "livingston": "L1", "llo": "L1", "virgo": "V1"}
_SITES |= {"kagra": "K1", "geo": "G1", "india": "I1"}
_SITE = re.compile(rf"(?<![a-z0-9])({'|'.join(_SITES)}|[hlvkgie][1-3])(?![a-z0-9])", re.IGNORECASE)


def read_spectrum(
    path: Path,
    warn: Warn = ignore_warning,
    detector: Callable[[], str] = str,
    labels: Sequence[str] = (),
) -> np.ndarray:
    """Shape (rows, 2): Hz, and the value there. `detector` is asked only if the file names some."""
    if hdf5.is_hdf5(path):
        return read_curve(path, ["psds"], "psds", detector(), labels)
    if npy.is_npy(path):
        array = npy.read_npy(path)
        return array.T if array.ndim == 2 and len(array) == 2 < array.shape[1] else array
    content = read_unzipped(path)
    if _XML.match(content):
        return _of_site(path, _read_xml(path, content), detector)
    return _from_table(table_from(path, content, warn), warn, detector)


def _from_table(table: TextTable, warn: Warn, detector: Callable[[], str]) -> np.ndarray:
    def titled(position: int, pattern: Callable[[str], object]) -> bool:
        return any(pattern(header.cells[position]) for header in table.headers)

    columns = table.positions()
    named = [i for i in columns if titled(i, _FREQUENCY.fullmatch)]
    if len(columns) > 2:
        # A column with a recognized title is kept even without numbers, so no other replaces it.
        required = {*named, *(i for i in columns if titled(i, _SITE.search))}
        columns = [i for i in columns if i in required or table.has_numbers(i)]
    frequency = (named or columns or [0])[0]
    values = [each for each in columns if each != frequency]
    sites = _sites(table, values)
    if len(values) == 1:
        (position,) = values
        if len(sites) > 1:
            message = f"the header of {table.path} names {listing(sites)}, over a single spectrum"
            warn(message, "unless it serves for each of them, restore the missing column")
    elif len(sites) == len(values) > 0:
        position = _of_site(table.path, dict(zip(sites, values, strict=True)), detector)
    else:
        count = f"{len(values) + 1} column{'s' * bool(values)} of numbers"
        hint = "give the frequency in Hz and the spectral density, or name each column's detector"
        raise error(f"{table.path} has {count}, and a noise spectrum has two", hint)
    return np.column_stack([_frequencies(table, frequency), table.numbers(position, finite=False)])


def _sites(table: TextTable, positions: list[int]) -> list[str]:
    """The detectors in the header. Its names may hold spaces, so only their order is relied on."""
    for _, cells in sorted([*table.preamble, *table.comments], reverse=True):
        # A title may list the detectors too, in any order.
        per_site = len(cells) == table.width and all(_SITE.search(cells[i]) for i in positions)
        is_header = per_site or any(map(_FREQUENCY.fullmatch, cells))
        if is_header and (found := _SITE.findall(" ".join(cells))):
            return list(dict.fromkeys(_SITES.get(each.lower(), each.upper()) for each in found))
    return []


def _of_site(path: Path, held: Mapping[str, T], detector: Callable[[], str]) -> T:
    if (name := detector() if any(held) else "") not in held:
        message = f"{path} holds the noise of {listing(held)}, and not of {name}"
        raise error(message, "name another file")
    return held[name]


def _read_xml(path: Path, content: bytes) -> dict[str, np.ndarray]:
    """As lal.series writes it. A stream's frequencies count from f0."""
    found = {}
    try:
        for series in ElementTree.fromstring(content).iter("LIGO_LW"):
            if series.get("Name", "").endswith("FrequencySeries"):
                metadata = {
                    each.attrib["Name"].removesuffix(":param"): (each.text or "").strip()
                    for each in series.findall("Param")
                }
                (stream,), (size, _) = series.iter("Stream"), series.iter("Dim")
                words = (stream.text or "").replace(stream.get("Delimiter", " "), " ").split()
                values = np.array(words, float).reshape(int(size.text or ""), 2)[:, 1]
                steps = float(size.attrib["Scale"]) * np.arange(len(values))
                table = np.column_stack([float(metadata.get("f0", 0)) + steps, values])
                found[metadata.get("instrument", "")] = table
    except (ElementTree.ParseError, ValueError, LookupError):
        raise damaged(path) from None
    if not found:
        raise error(f"{path} holds no frequency series", "name a file such as psd.xml.gz")
    return found


def _frequencies(table: TextTable, position: int) -> np.ndarray:
    """Reject a 1.000 between 990 and 1.010: only the order shows that it means a thousand."""
    found = table.numbers(position)
    if _in_order(found):
        return found
    grouped = np.array([bool(GROUPED.fullmatch(str(row[position]))) for row in table.rows])
    if _in_order(np.where(grouped, 1000 * found, found)):
        row = int(grouped.argmax())
        raise error(
            f"{table.path}, line {table.lines[row]}: the frequencies are out of order, "
            f"unless the point in {table.rows[row][position]} marks thousands",
            "use decimal points, and no grouping",
        )
    return found


def _in_order(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())
