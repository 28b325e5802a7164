"""Progress of a long job, on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from gwdsl.cli.display import console, note
from gwdsl.samplers.protocol import Progress

_SECONDS_BETWEEN_LINES = 30  # in a log file


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A live bar on a terminal; otherwise a line now and then."""
    from rich import progress as bars

    errors = console(errors=True)
    if not errors.is_terminal:
        yield _Lines()
        return
    title = bars.TextColumn("{task.description}", markup=False)
    parts = bars.BarColumn(), bars.TimeElapsedColumn(), bars.TextColumn("{task.fields[detail]}")
    with bars.Progress(title, *parts, console=errors, transient=True) as bar:
        task = bar.add_task("", total=1, detail="")

        def update(stage: str, done: float | None, detail: str) -> None:
            bar.update(task, description=stage, completed=min(done or 0, 0.999), detail=detail)

        yield update


class _Lines:
    def __init__(self) -> None:
        self._stage, self._time = "", 0.0

    def __call__(self, stage: str, done: float | None, detail: str) -> None:
        if stage != self._stage or time.monotonic() > self._time + _SECONDS_BETWEEN_LINES:
            self._stage, self._time = stage, time.monotonic()
            note(f"{stage}: {detail}" if detail else stage)
