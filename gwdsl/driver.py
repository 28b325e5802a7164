"""The pipeline: text -> syntax tree -> checked graphs -> model.

The rest happens when a model is first evaluated: `inference.likelihood` optimizes the graphs and
emits their kernels, and `inference.run` samples them.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.checker import check
from gwdsl.compiler.core.scope import Extras
from gwdsl.errors import Source, error
from gwdsl.model import Model
from gwdsl.resources import shipped
from gwdsl.syntax.imports import gather, read_source
from gwdsl.text import tidy


def compile(
    path: str | os.PathLike[str] | None = None,
    *,
    source: str | None = None,
    data: Mapping[str, Any] | None = None,
    constants: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> Model:
    """Check a model, from its file or its `source` text. Any error raises `ModelError`.

    `data` holds arrays in place of files, `constants` replaces `let`s and pins parameters, and
    `functions` holds Python functions that the model may call.
    """
    extras = Extras(dict(data or {}), dict(constants or {}), dict(functions or {}))
    return Model(checked_model(path, source, extras), extras.data)


def checked_model(
    path: str | os.PathLike[str] | None, source: str | None, extras: Extras
) -> Checked:
    for name in (*extras.constants, *extras.functions):
        if not (isinstance(name, str) and all(map(str.isidentifier, name.split(".")))):
            raise error(f"{name!r} is not a name", "set a whole let or param, by its name")
    if source is not None and path is None:
        return check(gather(Source("<source>", tidy(source), Path())), extras)
    if source is not None or path is None or "\n" in str(path):
        hint = 'write compile("model.gw") or compile(source=text)'
        raise error("compile takes a path or a source", hint)
    file = located(Path(path))
    return check(gather(read_source(file), file), extras)


def located(path: Path) -> Path:
    """Where there is no such file, `models/...` means one that ships with gwdsl."""
    included = shipped("models").parent / path
    absent = path.parts[:1] == ("models",) and not os.path.exists(path)
    return included if absent and os.path.isfile(included) else path
