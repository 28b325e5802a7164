"""Characters that come with text from a paper or another language, and what to write for them."""

import re
import unicodedata

from gwdsl.errors import Diagnostic, Place

SUPERSCRIPT = re.compile("[⁺⁻⁰¹²³⁴-⁹]+")

_SUN = re.compile("M_?[⊙☉]$")
_LOOK_ALIKES = {
    **dict.fromkeys("−‐‑‒–—―", "-"),
    **dict.fromkeys("“”„‘’«»`", '"'),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷⁄∕", "/"),
    **dict.fromkeys("∼˜", "~"),
    **dict.fromkeys("≤⩽≦≲", "<="),
    **dict.fromkeys("≥⩾≧≳", ">="),
    **dict.fromkeys("≡≈≃≔", "="),
    **dict.fromkeys("⊙☉", "Msun"),
    **{"≠": "!=", "∞": "inf", "°": "deg", "√": "sqrt(...)", "∈": "in"},
    **{"&": "and", "|": "or", "!": "not", ";": "a new line", "%": "mod(x, y)"},
}
_OTHER_HINTS = {
    **dict.fromkeys("\\$", "write it without LaTeX, as in 2 * pi or 10^-3"),
    "±": "give one value, or a distribution such as Normal(mean, sd)",
    "′": "in a name, write _prime; for an angle, arcmin",
}


def pasted_error(place: Place) -> Diagnostic | None:
    """The error, if the token at `place` is a typographic character, such as − for -."""
    text, found = place.source.text, place.text
    if power := SUPERSCRIPT.search(found) and SUPERSCRIPT.search(text, place.start):
        place = Place(place.source, *power.span())
        plain = unicodedata.normalize("NFKC", power[0]).replace("−", "-")
        hint = f"write ^{plain} instead"
        return Diagnostic(f"the power {power[0]} is in superscript", hint, place)
    if len(found) != 1:
        return None
    if found == "\ufffd":
        return Diagnostic("this is not UTF-8 text", "save the file as UTF-8", place)
    if sun := _SUN.search(text, max(place.start - 2, 0), place.end):
        place = Place(place.source, *sun.span())
        return Diagnostic(f"{sun[0]} is not part of the language", "write Msun instead", place)
    code = f"U+{ord(found):04X}"
    if not found.isprintable() and not found.isspace():
        return Diagnostic(f"there is an invisible character here, {code}", "delete it", place)
    if unicodedata.combining(found):
        hint = "spell it out, as in lambda_tilde"
        return Diagnostic(f"a name cannot carry this accent, {code}", hint, place)
    plain = _LOOK_ALIKES.get(found) or _narrow(found)
    hint = f"write {plain} instead" if plain else _OTHER_HINTS.get(found, "")
    message = f"the character {found} is not part of the language"
    return Diagnostic(message, hint, place) if hint else None


def _narrow(character: str) -> str:
    """The plain form of a full-width mark or digit."""
    plain = unicodedata.normalize("NFKC", character)
    return plain if plain != character and plain.isascii() and not plain.isalpha() else ""
