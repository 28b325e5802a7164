"""A disk cache of expensive results. A lost or damaged entry costs time, but never fails a run."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path


def cache_folder() -> Path:
    if chosen := os.environ.get("GWDSL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gwdsl"


def cached_bytes(source: bytes, make: Callable[[], bytes]) -> bytes:
    """The result of `make`, cached under `source`, which must determine it."""
    key = hashlib.sha256(source).digest()
    if (content := read_entry(key)) is None:
        write_entry(key, content := make())
    return content


def read_entry(key: bytes) -> bytes | None:
    """An entry is a checksum, then its content."""
    with contextlib.suppress(OSError, RuntimeError):
        entry = (cache_folder() / key.hex()).read_bytes()
        if hashlib.sha256(key + entry[32:]).digest() == entry[:32]:
            return entry[32:]
    return None


def write_entry(key: bytes, content: bytes) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch) / "entry"
            draft.write_bytes(hashlib.sha256(key + content).digest() + content)
            draft.replace(folder / key.hex())
