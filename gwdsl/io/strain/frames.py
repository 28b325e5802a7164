"""Strain in GWF frames, through LAL's reader."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.io.strain.channels import chosen_channel, detector_of
from gwdsl.io.strain.time_series import RawStrain, TimeSeries, joined, vetoes_in
from gwdsl.physics.quiet import lal_messages
from gwdsl.text import damaged

SIGNATURE = b"IGWD"

# GWOSC's frames hold its masks as channels. These are their bits, as its HDF5 files name them.
_MASKS = {
    "DQMASK": ["DATA", *(f"{search}_CAT{n}" for search in ("CBC", "BURST") for n in (1, 2, 3))],
    "INJMASK": [f"NO_{kind}_HW_INJ" for kind in ("CBC", "BURST", "DETCHAR")],
}


def read_frames(path: Path, channel: str | None) -> RawStrain:
    import lalframe

    try:
        with lal_messages(), tempfile.TemporaryDirectory() as folder:
            # The library treats a space as the end of a path.
            (link := Path(folder) / "frames.gwf").symlink_to(path.resolve())
            # It trusts a file's lengths, so the checksum comes first.
            if not lalframe.FrameUFileCksumValid(lalframe.FrameUFrFileOpen(str(link), "r")):
                raise RuntimeError
            names, file = _channels(link), lalframe.FrFileOpenURL(str(link))
            name = chosen_channel(path, names, channel)
            strain, detector = _read(path, file, name), detector_of(name)
            masks = [
                (_read(path, file, each), flags)
                for each in names
                for ending, flags in _MASKS.items()
                if each.endswith(ending) and detector_of(each) == detector
            ]
    except RuntimeError:
        raise damaged(path) from None
    vetoes = tuple(
        veto
        for mask, flags in masks
        for veto in vetoes_in(np.nan_to_num(mask.values), flags, mask.start, 1 / mask.rate)
    )
    return RawStrain(strain.values, detector, strain.start, strain.rate, vetoes, "OSC" in name)


def _channels(path: Path) -> list[str]:
    import lalframe

    file = lalframe.FrameUFrFileOpen(str(path), "r")  # it must outlive its contents
    contents = lalframe.FrameUFrTOCRead(file)
    return [
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Adc", "Proc", "Sim")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    ]


def _read(path: Path, file: Any, channel: str) -> TimeSeries:
    import lal
    import lalframe

    readers = {
        lal.D_TYPE_CODE: lalframe.FrFileReadREAL8TimeSeries,
        lal.S_TYPE_CODE: lalframe.FrFileReadREAL4TimeSeries,
        lal.I4_TYPE_CODE: lalframe.FrFileReadINT4TimeSeries,
        lal.U4_TYPE_CODE: lalframe.FrFileReadUINT4TimeSeries,
    }
    if not (read := readers.get(lalframe.FrFileQueryChanType(file, channel, 0))):
        raise error(f"{channel} in {path} is not of real numbers", "name the channel of strain")
    parts = {}
    for index in range(lalframe.FrFileQueryNFrame(file)):
        frame = read(file, channel, index)
        start, values = float(frame.epoch), np.array(frame.data.data, float)
        parts[f"frame {index} of {path}"] = TimeSeries("", start, 1 / frame.deltaT, values)
    return joined(parts)
