"""Plot a result, or several overlaid: corner plots, sky maps, waveforms, populations, checks."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from gwdsl.cli import display, shared
from gwdsl.errors import Diagnostic, ModelError, error, listing
from gwdsl.plots.kinds import KINDS, kind_named, omissions, plot
from gwdsl.plots.request import Request, default_labels
from gwdsl.results.files import check_writable, make_folder, refuse_replacing, write_atomic
from gwdsl.results.foreign import read

_FORMATS = ("png", "pdf", "svg")


def arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", type=Path, nargs="+", metavar="RESULT")
    add("--kind", help=f"{listing(KINDS, 'or')}; default: corner for a file, all for a folder")
    described = "a .png, .pdf or .svg file, or a folder; default: RESULT_plots, here"
    add("-o", "--output", metavar="OUT", help=described)
    add("--format", choices=_FORMATS, help="the format of a folder's files; default png")
    shared.add_list(parser, "--parameters", "NAME", "the columns to show, in order")
    shared.add_list(parser, "--labels", "TEXT", "one for each result; default: their names")
    shared.add_list(parser, "--truth", "NAME=VALUE", "mark a true value")
    add("--priors", action="store_true", help="add the priors to a corner plot")
    shared.add_level(parser, "intervals, regions and bands")
    shared.add_analysis(parser)
    shared.add_force(parser)


def main(options: Namespace) -> None:
    names = [
        name for each in options.parameters for name in re.split(r",(?![\d, ]*\])", each) if name
    ]
    truths = shared.assignments(options.truth, "--truth")
    asked: dict[str, Any] = {"parameters": names, "truths": truths, "priors": options.priors}
    results = [read(each, options.analysis) for each in options.results]
    labels = options.labels or default_labels(options.results)
    request = Request.of(results, labels, names, truths, False, options.level)
    output, suffix, folder = _destination(options)
    every = folder and not options.kind
    kind_named(kind := options.kind or "corner")
    plots = _all_plots(request) if every else {kind: (kind, list(range(len(labels))))}
    paths = {name: output / f"{name}.{suffix}" if folder else output for name in plots}
    for path in paths.values():
        refuse_replacing(path, options.results)
        if not folder or output.exists():
            check_writable(path, options.force)

    from gwdsl.plots.style import rendered

    contents = {}
    for name, (kind, rows) in plots.items():
        # In a folder, each kind takes the options that it can; `parameters` are the corner's.
        taken = [o for o in KINDS[kind].options if kind == "corner" or o != "parameters"]
        own = {option: asked[option] for option in taken} if every else asked
        named = options.labels or len(labels) > 1
        own["labels"] = [labels[row] for row in rows] if named else None
        try:
            figure = plot([request.results[row] for row in rows], kind, level=options.level, **own)
            contents[paths[name]] = rendered(figure, suffix)
        except ModelError as exc:
            if not every or kind == "corner":
                raise
            _warn(f"no {name} plot: {exc.diagnostics[0].message}")
    if folder:
        make_folder(output)
    for path, content in contents.items():
        write_atomic(path, content, options.force)
        display.note(f"Wrote {path}")
    for result, label in zip(request.results, labels, strict=True):
        for kind, reason in omissions(result).items():
            if every or kind in plots:
                _warn(f"the {kind} plot of {label} is missing, or a part of it: {reason}")
        display.convergence(result)


def _destination(options: Namespace) -> tuple[Path, str, bool]:
    """The path, the format, and whether the path is a folder."""
    suffix = options.format or "png"
    if options.output is None:
        stem = "_".join(path.stem for path in options.results)[:150]
        name = f"{stem}_{options.kind}.{suffix}" if options.kind else f"{stem}_plots"
        return Path(name), suffix, not options.kind
    output = Path(options.output)
    if shared.names_folder(options.output) or not output.suffix:
        return output, suffix, True
    if (suffix := output.suffix[1:].lower()) not in _FORMATS:
        hint = "end its name in .png, .pdf or .svg; or in / for a folder"
        raise error(f"cannot tell what to write to {output}", hint)
    if options.format not in (None, suffix):
        raise error(f"{output} is not of the format {options.format}", "remove --format")
    return output, suffix, False


def _all_plots(request: Request) -> dict[str, tuple[str, list[int]]]:
    """By file name: the kind, and its results' indices. Kinds that cannot overlay are numbered."""
    plots = {}
    for name, kind in KINDS.items():
        rows = [row for row, result in enumerate(request.results) if kind.applies(result)]
        if rows and (kind.overlays or len(request.results) == 1):
            plots[name] = name, rows
        else:
            plots |= {f"{name}_{row + 1}": (name, [row]) for row in rows}
    if not plots:
        raise error("there is nothing to plot", "run a model that has parameters")
    return plots


def _warn(message: str) -> None:
    display.diagnostics([Diagnostic(message, severity="warning")])
