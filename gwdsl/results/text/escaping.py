"""Escape a user's text for terminals, LaTeX and Markdown."""

import re
import unicodedata

_LATEX = {
    **{sign: "\\" + sign for sign in "#$%&{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\ these would be its arguments
    "_": r"\_",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
}
GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
    tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega""".split()
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}


def printable(text: str) -> str:
    """One line, with no terminal control characters."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def latex(text: str) -> str:
    """For text mode, in ASCII, and needing no package. What pdflatex lacks is shown as U+XXXX."""
    return re.sub("-(?=-)", "-{}", "".join(map(_latex, printable(text))))


def _latex(character: str) -> str:
    if character.isascii() or character in _LATEX:
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    found = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, ""))
    name = found[2].replace("LAMDA", "LAMBDA") if found else ""
    name = name.title() if found and found[1] == "CAPITAL" else name.lower()
    return f"$\\{name}$" if name in GREEK else f"U+{ord(character):04X}"


def markdown(text: str) -> str:
    """For a paragraph or a table's cell. An underscore inside a word is harmless, so it stays."""
    marked = r"[\\`*\[\]<>|$&~#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|^[-+=](?!\d)"
    return re.sub(marked, lambda sign: "\\" + sign[0], printable(text))
