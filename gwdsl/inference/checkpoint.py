"""A run's journal on disk (docs/scale.md gives the format)."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from gwdsl.errors import ModelError, RunError, error, listing
from gwdsl.inference.identity import differences
from gwdsl.parallel.archive import packed, unpacked
from gwdsl.parallel.journal import Journal, Recording
from gwdsl.parallel.signals import deferred, stoppable
from gwdsl.results.files import write_atomic
from gwdsl.samplers.protocol import ReproducibleFailure
from gwdsl.text import read_bytes

FORMAT = "gwdsl checkpoint"
FORMAT_VERSION = 1
EVERY = 15.0  # s
_AFRESH = "delete it to start afresh, as gwdsl run --restart does"


class Checkpoint:
    """The caller must lock the path, as with `files.held`."""

    def __init__(self, path: Path, every: float = EVERY) -> None:
        self.path, self._every = path, every

    @cached_property
    def earlier(self) -> dict[str, Any] | None:
        """The identity and the steps that an earlier run saved, if any."""
        if not os.path.lexists(self.path):
            return None
        try:
            found = unpacked(read_bytes(self.path))
            if found["format"] != FORMAT:
                raise ValueError
            if (version := found["format_version"]) != FORMAT_VERSION:
                message = f"the checkpoint {self.path} is of another version (format {version})"
                raise error(message, f"resume with the gwdsl that wrote it, or {_AFRESH}")
            differences(found["run"], found["run"])  # raises if an entry is missing
            return {**found["run"], "steps": list(found["steps"])}
        except (ValueError, LookupError, TypeError, AttributeError):
            raise error(f"{self.path} is not a checkpoint, or is damaged", _AFRESH) from None

    def refuse_other(self, identity: Mapping[str, Any]) -> None:
        if self.earlier and (found := differences(self.earlier, identity)):
            message = f"the checkpoint {self.path} is of a run with {listing(found)}"
            raise error(message, f"go back to those, choose another output, or {_AFRESH}")

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def afresh(self) -> "Checkpoint":
        """An empty one in its place, for another run."""
        self.remove()
        return Checkpoint(self.path, self._every)

    @contextmanager
    def recording(self, identity: Mapping[str, Any]) -> Iterator[Journal]:
        """A journal that is saved after the first step, then periodically, and on any exit."""
        steps, due = self.earlier["steps"] if self.earlier else [], 0.0
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "run": dict(identity)}

        def save() -> None:
            with deferred():  # a zip file that is left half open prints a traceback
                write_atomic(self.path, packed(head | {"steps": steps}), overwrite=True)

        def after_step() -> None:
            nonlocal due
            check_signals()
            if time.monotonic() >= due:
                try:
                    save()
                except ModelError as exc:
                    raise RunError(
                        f"{exc.diagnostics[0].message}; the run stops, rather than risk its "
                        "work. Make room, and run it again to resume from its last checkpoint"
                    ) from None
                due = time.monotonic() + self._every

        with stoppable() as check_signals:
            try:
                yield Recording(steps, after_step)
            except ReproducibleFailure:
                due = 0.0
                self.remove()
                raise
            finally:
                if due:
                    with suppress(ModelError):
                        save()
