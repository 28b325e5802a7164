"""Names and units as mathtext. Nothing that a user or a file wrote is read as markup."""

import re

from gwdsl.physics.names import label_of

_MAX_LENGTH = 40
_GREEK = """alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi
    chi psi omega Gamma Delta Lambda Sigma Phi Omega""".split()
_ADDED = {"log_likelihood": r"\ln\mathcal{L}", "log_prior": r"\ln\pi"}


def plain(text: str, longest: int = _MAX_LENGTH) -> str:
    text = "".join(each if each.isprintable() else "?" for each in str(text))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    # A legend drops a label that starts with an underscore.
    return " " * text.startswith("_") + text.replace("$", r"\$")


def symbol(name: str) -> str:
    """A standard name's own symbol; Greek for `sigma_chi` or `theta[2]`; otherwise the name."""
    if label := _ADDED.get(name) or label_of(name):
        return f"${label}$"
    parts = re.fullmatch(r"([A-Za-z]+)(?:_([A-Za-z0-9]{1,12})|\[([0-9,]{1,20})\])?", name)
    if not parts or parts[1] not in _GREEK:
        return plain(name)
    index = parts[2] or parts[3]
    index = rf"\{index}" if index in _GREEK else index and rf"\mathrm{{{index}}}"
    return rf"$\{parts[1]}_{{{index}}}$" if index else rf"$\{parts[1]}$"


def unit_text(unit: str, power: int = 1) -> str:
    factors = [re.fullmatch(r"([A-Za-z]+)(?:\^(-?[0-9]{1,3}))?", each) for each in unit.split()]
    if not all(factors):
        return plain(unit if power == 1 else f"({unit})^{power}")
    written = []
    for each in filter(None, factors):
        base = r"M_\odot" if each[1] == "Msun" else rf"\mathrm{{{each[1]}}}"
        exponent = int(each[2] or 1) * power
        written.append(base + f"^{{{exponent}}}" * (exponent != 1))
    return "$" + r"\,".join(written) + "$" if written else ""


def with_unit(text: str, unit: str, power: int = 1) -> str:
    return f"{text} [{unit_text(unit, power)}]" if unit.strip() else text
