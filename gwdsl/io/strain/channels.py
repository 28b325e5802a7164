"""Channels, which have names such as H1:GWOSC-4KHZ_R1_STRAIN."""

import re
from collections.abc import Sequence
from pathlib import Path

from gwdsl.errors import error, nearest

_MAX_SHOWN = 12


def chosen_channel(path: Path, names: Sequence[str], stated: str | None) -> str:
    """The channel that the model states, or otherwise the only one that can be strain."""
    likely = [name for name in names if "STRAIN" in name.upper()] or names
    shown = ", ".join(likely[:_MAX_SHOWN]) + ", …" * (len(likely) > _MAX_SHOWN)
    if stated is None and len(likely) != 1:
        message = f"{path} has {len(likely)} channels that may be strain: {shown}"
        raise error(message, 'name one with channel = "..."')
    if stated is not None and stated not in names:
        raise error(f"{path} has no channel {stated}", nearest(stated, names, f"it has {shown}"))
    return stated or likely[0]


def detector_of(channel: str) -> str | None:
    found = re.match(r"([A-Z]\d):", channel)
    return found[1] if found else None
