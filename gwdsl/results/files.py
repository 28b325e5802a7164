"""Write a file whole or not at all, and never over another unasked."""

import errno
import fcntl
import os
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gwdsl.errors import ModelError, error


def refuse_unwritable(path: Path, overwrite: bool) -> None:
    """Find out before a long run what `write_whole` would find after it."""
    try:
        if path.is_dir():
            raise error(f"{path} is a folder", "name a file inside it")
        if os.path.lexists(path) and not overwrite:
            raise _exists(path)
        with tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as exc:
        raise _unwritable(path, exc) from None


def write_whole(path: Path, content: bytes, overwrite: bool, like: Path | None = None) -> None:
    """The file gets the permissions of `like`, if that is given."""
    refuse_unwritable(path, overwrite)
    draft = path.with_name(f"{_drafts(path)}{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if like:
            shutil.copymode(like, draft)
        if overwrite or not _linked(draft, path):
            draft.replace(path)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as exc:
        raise _unwritable(path, exc) from None
    finally:
        draft.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as exc:
        raise error(f"cannot make the folder {folder}: {exc.strerror}", "name another") from None


@contextmanager
def held(path: Path) -> Iterator[None]:
    """Be the one run that writes `path`. The system frees the lock however the process ends."""
    lock = path.absolute().with_name(f".{path.absolute().name}.lock")
    while (descriptor := _locked(lock, path)) is None:
        pass
    try:
        for draft in lock.parent.glob(f"{_drafts(path)}*.part"):  # left by a run that was killed
            with suppress(OSError):
                draft.unlink()
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _drafts(path: Path) -> str:
    return f".gwdsl-{zlib.crc32(os.fsencode(path.name)):08x}-"


def _locked(lock: Path, path: Path) -> int | None:
    """None if the last holder removed the lock between its opening and its taking."""
    try:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as exc:
        raise _unwritable(path, exc) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as exc:
        # Some clusters' file systems have no locks. There `write_whole` is the only guard.
        if exc.errno in (errno.EAGAIN, errno.EACCES):
            os.close(descriptor)
            hint = "wait for it, stop it, or choose another name"
            raise error(f"another run is writing {path}", hint) from None
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), lock.stat()):
            return descriptor
    os.close(descriptor)
    return None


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
    hint = "choose another name, or replace it with --force (in Python, overwrite=True)"
    return error(f"{path} already exists", hint)


def _unwritable(path: Path, exc: OSError) -> ModelError:
    return error(f"cannot write {path}: {exc.strerror}", "choose a folder that exists and has room")
