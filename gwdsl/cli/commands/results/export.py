"""Write a result's equal-weight samples, or its sky map."""

import gzip
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.errors import error
from gwdsl.results.export.samples import FITS, export
from gwdsl.results.files import refuse_replacing, write_atomic
from gwdsl.results.foreign import read


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT")
    described = (
        "a file ending in .csv, .tsv, .dat, .txt or .json; .nc for ArviZ; .h5 for popsummary; "
        "or .fits for a sky map"
    )
    parser.add_argument("output", metavar="OUT", help=described)
    described = "write the .json as a bilby result, which PESummary also opens"
    parser.add_argument("--bilby", action="store_true", help=described)
    shared.add_analysis(parser)
    shared.add_force(parser)


def main(options: Namespace) -> None:
    result, output = read(options.result, options.analysis), Path(options.output)
    if shared.names_folder(options.output):
        raise error(f"{options.output} is a folder", "name a file, whose ending gives the format")
    refuse_replacing(output, [options.result])
    if output.name.lower().endswith(FITS) and not options.bilby:
        from gwdsl.results.export.skymap import LEVELS, sky_map

        content, areas = sky_map(result)
        packed = gzip.compress(content, mtime=0) if output.suffix.lower() == ".gz" else content
        write_atomic(output, packed, options.force)
        regions = (
            f"{level:.0%} within {area:.4g}" for level, area in zip(LEVELS, areas, strict=True)
        )
        what = f"a sky map, with {' and '.join(regions)} square degrees,"
    else:
        export(result, output, options.force, options.bilby)
        what = f"{len(result.equal_weight_rows)} samples"
    display.convergence(result)
    display.note(f"Wrote {what} to {output}")
