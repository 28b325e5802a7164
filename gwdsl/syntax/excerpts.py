"""A part of a model's text, suitable for a label or a message."""

import re

from gwdsl.errors import Place

_STRING_OR_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*')|#[^\n]*""")


def one_line(place: Place) -> str:
    """An expression as it was typed, without comments or line breaks."""
    return " ".join(_STRING_OR_COMMENT.sub(r"\1", place.text).split())
