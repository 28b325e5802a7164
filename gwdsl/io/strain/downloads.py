"""Download a file atomically, with retries."""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

from gwdsl.errors import ModelError

_PAUSES = (0, 1, 2, 4)  # s, before each attempt
_TIMEOUT = 30  # s of silence


class DownloadError(Exception):
    """Why the last attempt failed."""


def download(url: str, path: Path, verify: Callable[[Path], object]) -> None:
    """`verify` raises `ModelError` for a file that is incomplete, which a server may not reveal."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
            _retry(url, draft := Path(folder) / path.name, verify)
            draft.replace(path)
    except OSError as exc:
        raise DownloadError(f"cannot write in {path.parent}: {exc.strerror}") from None


def _retry(url: str, draft: Path, verify: Callable[[Path], object]) -> None:
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            _fetch(url, draft)
            verify(draft)
            return
        except requests.HTTPError as exc:
            cause = f"the server answered {(status := exc.response.status_code)}"
            if status < 500 and status not in (408, 429):
                break
        except requests.RequestException:
            cause = "the connection failed"
        except ModelError:
            cause = "what arrived is damaged"
    raise DownloadError(cause)


def _fetch(url: str, draft: Path) -> None:
    console = Console(stderr=True)
    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), DownloadColumn(), TimeRemainingColumn()
    with requests.get(url, stream=True, timeout=_TIMEOUT) as response:
        response.raise_for_status()
        length = response.headers.get("Content-Length", "")
        with Progress(*columns, console=console) as progress, draft.open("wb") as file:
            task = progress.add_task(draft.name, total=int(length) if length.isdecimal() else None)
            for chunk in response.iter_content(2**18):
                progress.advance(task, file.write(chunk))
            file.flush()
            os.fsync(file.fileno())
