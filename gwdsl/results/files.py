"""Write a file whole or not at all, and never over another unasked."""

import os
import secrets
import tempfile
from pathlib import Path

from gwdsl.errors import ModelError, fault


def refuse_unwritable(path: Path, overwrite: bool) -> None:
    """Find out before a long run what `write_whole` would find after it."""
    try:
        if path.is_dir():
            raise fault(f"{path} is a folder", "name a file inside it")
        if os.path.lexists(path) and not overwrite:
            raise _exists(path)
        with tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as error:
        raise _unwritable(path, error) from None


def write_whole(path: Path, content: bytes, overwrite: bool) -> None:
    refuse_unwritable(path, overwrite)
    draft = path.with_name(f".gwdsl-{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if overwrite or not _linked(draft, path):
            draft.replace(path)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        draft.unlink(missing_ok=True)


def _linked(draft: Path, path: Path) -> bool:
    """A link, unlike a rename, fails if the name has been taken. Not every file system has them."""
    try:
        os.link(draft, path)
    except OSError:
        if os.path.lexists(path):
            raise FileExistsError from None
        return False
    return True


def _exists(path: Path) -> ModelError:
    mend = "choose another name, or replace it with --force (in Python, overwrite=True)"
    return fault(f"{path} already exists", mend)


def _unwritable(path: Path, error: OSError) -> ModelError:
    return fault(
        f"cannot write {path}: {error.strerror}", "choose a folder that exists and has room"
    )
