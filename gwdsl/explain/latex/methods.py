"""Assemble the LaTeX document from its sections."""

from collections.abc import Iterator
from pathlib import PurePath

from gwdsl.explain.latex import glossary
from gwdsl.explain.latex.definitions import Definitions
from gwdsl.explain.latex.pieces import equation
from gwdsl.explain.latex.priors import priors
from gwdsl.explain.latex.symbols import typewriter, unit, upright
from gwdsl.explain.outline import Outline, names_in
from gwdsl.explain.terms import explainer
from gwdsl.physics.cosmology import Flat
from gwdsl.syntax import tree

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,amssymb,array,longtable}
% A formula that takes as many lines as it needs, and would rather break at an operator.
\newcommand{\wrapped}[1]{\parbox{0.9\linewidth}{\raggedright\hangindent=2em\lineskip=4pt
  \lineskiplimit=4pt\binoppenalty=-5\hyphenpenalty=-4\relpenalty=20$\displaystyle #1$}}
\sloppy
\begin{document}"""
_COSMOLOGICAL = {"UniformComovingVolume", "UniformSourceFrame", "redshift", "comoving_distance"}
_COSMOLOGICAL |= {"hubble_rate", "lookback_time"}


def methods(outline: Outline) -> str:
    name = typewriter(PurePath(outline.checked.sources[0].name).name)
    lines = [_PREAMBLE, *_sections(outline, f"The model {name}", "")]
    return "\n".join([*lines, "", r"\end{document}", ""])


def _sections(outline: Outline, heading: str, prefix: str) -> list[str]:
    """Those of the model, and then of each event within it."""
    definitions, checked = Definitions(outline), outline.checked
    defined = [each for each in outline.used if not isinstance(each, tree.Prior)]
    data = outline.of_the_data
    populations = [each for each in defined if definitions.is_population(each) and each not in data]
    others = [each for each in defined if each not in data + populations]
    sections = {
        "Likelihood": [*_likelihood(definitions)],
        "Populations": [text for each in populations for text in definitions.stated(each)],
        "Definitions": [text for each in others for text in definitions.stated(each)],
        "Priors": [*priors(definitions), *_cosmology(definitions)],
        "Data": [text for each in data for text in definitions.stated(each)],
    }
    used = {name for each in outline.used for name in names_in(each)} - outline.declarations.keys()
    records = [each for name, each in checked.library.builtins.items() if name in used]
    sections["Notation"] = glossary.notation(records, "".join(sum(sections.values(), [])))
    lines = [rf"\section*{{{heading}}}"]
    for title, texts in sections.items():
        lines += ["", rf"\subsection*{{{title}}}", *texts] * bool(texts)
    if prefix:  # a label may stand only once in a document
        lines = [each.replace(r"\label{tab:priors}", "") for each in lines]
    for name, event in checked.events.items():
        title = f"The event {typewriter(prefix + name)}"
        lines += ["", *_sections(Outline(event), title, f"{prefix}{name}.")]
    return lines


def _likelihood(definitions: Definitions) -> Iterator[str]:
    if not (pairs := definitions.outline.observations):
        yield "The model has no data, and defines only a prior."
    if several := len(pairs) > 1:
        yield "The data sets are independent, so their likelihoods multiply:"
        yield equation(rf"\mathcal{{L}} = \prod_{{n=1}}^{{{len(pairs)}}} \mathcal{{L}}_n.")
    for count, (statement, term) in enumerate(pairs, 1):
        yield from [""] * several
        symbol = r"\mathcal{L}" + f"_{{{count}}}" * several
        yield from explainer(term).latex(statement, term, symbol, definitions)


def _cosmology(definitions: Definitions) -> Iterator[str]:
    outline, checked = definitions.outline, definitions.outline.checked
    names = {*checked.outputs, *(name for each in outline.used for name in names_in(each))}
    for term in checked.terms:
        names |= explainer(term).variables(term)
    if names.isdisjoint(_COSMOLOGICAL):
        return
    stated, cosmology = checked.document.directives("cosmology"), checked.cosmology
    if isinstance(cosmology, Flat):
        yield "The cosmology is flat, with the Hubble rate and any distance ratio of"
        yield equation(definitions.formulas(stated[0].value).text + ".")
        yield "The ratio is the luminosity distance of gravitational waves over that of light."
        return
    if cosmology.varies:
        formula = definitions.formulas(stated[0].value).text
        yield rf"The cosmology is flat $\Lambda$CDM, with the $H_0$ and $\Omega_m$ of ${formula}$."
        return
    numbers, hubble = cosmology.numbers(), unit([("km", 1), ("s", -1), ("Mpc", -1)])
    yield (
        rf"The cosmology is flat $\Lambda$CDM (${upright(cosmology.name)}$), with "
        rf"$H_0 = {numbers['H0']:.6g}\,{hubble}$ and $\Omega_m = {numbers['Om0']:.6g}$."
    )
