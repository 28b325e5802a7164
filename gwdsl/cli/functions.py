"""`--functions FILE.py`: the Python functions that a model may call."""

import hashlib
import sys
import traceback
from collections.abc import Callable, Collection
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache
from importlib.util import decode_source
from inspect import Signature, isclass, signature
from pathlib import Path
from types import ModuleType
from typing import Any

from gwdsl.errors import RunError, error
from gwdsl.text import read_bytes


@dataclass(frozen=True)
class FileFunction:
    """It carries the file's text, so that every worker runs the same code."""

    path: Path
    content: bytes
    name: str

    @property
    def _function(self) -> Callable[..., Any]:
        return vars(_module(self.path, self.content))[self.name]

    @property
    def __signature__(self) -> Signature:
        return signature(self._function)

    def differs_from(self, other: "FileFunction") -> bool:
        return self._function is not other._function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._function(*arguments, **keywords)
        except Exception as exc:
            raise FunctionError(f"{self.name} raised {_described(exc, self.path)}") from None


class FunctionError(RunError, RuntimeError):
    pass


def functions_in(path: Path, built_in: Collection[str]) -> dict[str, FileFunction]:
    """Those that it defines or imports, except that an import hides no built-in function."""
    module = _module(path := path.absolute(), content := read_bytes(path))
    found = {
        name: FileFunction(path, content, name)
        for name, each in vars(module).items()
        if callable(each) and not isclass(each) and not name.startswith("_")
        if name not in built_in or getattr(each, "__module__", None) == module.__name__
    }
    if not found:
        raise error(f"{path} defines no function", "give a Python file with def name(...)")
    return found


@cache
def _module(path: Path, content: bytes) -> ModuleType:
    module = ModuleType(f"functions_{hashlib.sha256(content).hexdigest()[:16]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path.append(str(path.parent))  # for the modules beside it
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(decode_source(content), path, "exec"), vars(module))
    except (Exception, SystemExit) as exc:
        hint = "correct it, so that Python can import it"
        raise error(f"{path} raised {_described(exc, path)}", hint) from None
    return module


def _described(exc: BaseException, path: Path) -> str:
    frames = (
        each for each in traceback.extract_tb(exc.__traceback__) if each.filename == str(path)
    )
    places = [f", at {path.name}:{each.lineno}" for each in frames]
    return f"{type(exc).__name__}: {exc}" + "".join(places[-1:])
