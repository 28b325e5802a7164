"""The folders that ship with gwdsl: the grammar and the models."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """A wheel holds the folder inside the package; a checkout holds it beside the package."""
    package = Path(__file__).resolve().parent
    return package / folder if (package / folder).is_dir() else package.parent / folder
