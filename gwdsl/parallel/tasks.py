"""A task, as a worker in another process runs it."""

import pickle
import threading
import traceback

from threadpoolctl import ThreadpoolController

from gwdsl.errors import ModelError, RunError
from gwdsl.version import __version__

_MAX_CACHED = 3  # payloads, since several runs may use one cluster
# An executor gives a task no other place to leave data for the next.
_local = threading.local()


def perform(version: str, key: str, payload: bytes | None, task: bytes) -> bytes | None:
    """The task's pickled outcome, or None if this worker lacks the payload named `key`."""
    opened = vars(_local).setdefault("opened", {})
    if payload is None and key not in opened:
        return None
    try:
        if version != __version__:
            raise RunError(f"a worker has gwdsl {__version__}; install {version} there")
        work, item = pickle.loads(task)
        if key not in opened:
            assert payload is not None
            opened[key] = _opened(payload), ThreadpoolController()
        shared, libraries = opened[key] = opened.pop(key)
        while len(opened) > _MAX_CACHED:
            del opened[next(iter(opened))]
        with libraries.limit(limits=1):  # more threads would change the rounding
            return pickle.dumps(work(shared, item))
    except Exception as exc:
        return _pickled(exc)


def _opened(payload: bytes) -> object:
    try:
        return pickle.loads(payload)
    except (AttributeError, ImportError) as exc:
        raise RunError(
            f"a worker cannot rebuild the model: {exc}; define any functions= at the top level "
            "of a module that the workers can import"
        ) from None


def _pickled(error: Exception) -> bytes:
    if not isinstance(error, ModelError | RunError):
        error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        pickle.loads(message := pickle.dumps(error))
    except Exception:
        return pickle.dumps(RunError(f"{type(error).__name__}: {error}"))
    return message
