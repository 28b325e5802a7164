"""Atomic writes and file locks. An existing file is replaced only on request."""

import errno
import fcntl
import os
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gwdsl.errors import ModelError, error


def check_writable(path: Path, overwrite: bool) -> None:
    """Raise before a long run any error that `write_atomic` would raise after it."""
    try:
        if path.is_dir():
            raise error(f"{path} is a folder", "name a file inside it")
        if os.path.lexists(path) and not overwrite:
            raise _exists(path)
        with tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as exc:
        raise _unwritable(path, exc) from None


def refuse_replacing(output: Path, inputs: Iterable[str | Path]) -> None:
    for each in inputs:
        with suppress(OSError):
            if output.samefile(each):
                raise error(f"{output} is one of the inputs", "choose another name for the output")


def write_atomic(
    path: Path,
    content: bytes | Iterable[bytes | memoryview],
    overwrite: bool,
    like: Path | None = None,
) -> None:
    """`content` may come in parts. The file gets the permissions of `like`, if that is given."""
    check_writable(path, overwrite)
    temporary = path.with_name(f"{_temporary_prefix(path)}{secrets.token_hex(8)}.part")
    try:
        with temporary.open("xb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        if like:
            shutil.copymode(like, temporary)
        if overwrite or not _linked(temporary, path):
            temporary.replace(path)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as exc:
        raise _unwritable(path, exc) from None
    finally:
        temporary.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as exc:
        raise error(f"cannot make the folder {folder}: {exc.strerror}", "name another") from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold an exclusive lock on writing `path`. It is released however the process ends."""
    lock = path.absolute().with_name(f".{path.absolute().name}.lock")
    while (descriptor := _acquire(lock, path)) is None:
        pass
    try:
        for temporary in lock.parent.glob(f"{_temporary_prefix(path)}*.part"):  # from killed runs
            with suppress(OSError):
                temporary.unlink()
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _temporary_prefix(path: Path) -> str:
    return f".gwdsl-{zlib.crc32(os.fsencode(path.name)):08x}-"


def _acquire(lock: Path, path: Path) -> int | None:
    """The lock's descriptor; None if its last holder removed it between our open and flock."""
    try:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as exc:
        raise _unwritable(path, exc) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as exc:
        # Some clusters' file systems have no locks. There `write_atomic` is the only guard.
        if exc.errno in (errno.EAGAIN, errno.EACCES):
            os.close(descriptor)
            hint = "wait for it, stop it, or choose another name"
            raise error(f"another run is writing {path}", hint) from None
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), lock.stat()):
            return descriptor
    os.close(descriptor)
    return None


def _linked(temporary: Path, path: Path) -> bool:
    """A hard link, unlike a rename, fails if the name exists. False if links are unsupported."""
    try:
        os.link(temporary, path)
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
