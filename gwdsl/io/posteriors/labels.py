"""Choose among the analyses that one file holds."""

from collections.abc import Collection, Sequence
from pathlib import Path

from gwdsl.errors import error, listing


def chosen(path: Path, held: Collection[str], wanted: Sequence[str]) -> str:
    """The first of `wanted` that the file has. If none is wanted, it must have just one."""
    found = [label for label in wanted if label in held] if wanted else list(held)
    if found and (wanted or len(found) == 1):
        return found[0]
    choices = listing([f'"{label}"' for label in held], "or")
    cause = f"has no {listing(wanted, 'or')}" if wanted else f"holds {len(held)} analyses"
    hint = f"choose {choices}, with label = ... or, for a command, --analysis"
    raise error(f"{path} {cause}", hint)
