"""Choose among the analyses that one file holds."""

from collections.abc import Collection, Sequence
from pathlib import Path

from gwdsl.errors import error, listing


def chosen(path: Path, held: Collection[str], wanted: Sequence[str]) -> str:
    """The first of `wanted` that the file has. With none wanted, there must be no choice."""
    found = [label for label in wanted if label in held] if wanted else list(held)
    if found and (wanted or len(found) == 1):
        return found[0]
    choices = listing([f'"{label}"' for label in held], "or")
    cause = f"has no {listing(wanted, 'or')}" if wanted else f"holds {len(held)} analyses"
    raise error(
        f"{path} {cause}", f"choose {choices}, with label = ... or, for a command, --analysis"
    )
