"""Find the best fit and its Fisher errors, without sampling."""

from argparse import ArgumentParser, Namespace

from gwdsl.cli import display, shared
from gwdsl.model import Model
from gwdsl.results.export.samples import strict_json
from gwdsl.results.text.rounding import rounded


def arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_json(parser)
    parser.add_argument(
        "--seed", type=int, help="for the search; default: the model's, otherwise 0"
    )


def main(options: Namespace) -> None:
    fit = Model(shared.compiled(options)).fit(seed=options.seed)
    if options.json:
        print(strict_json(vars(fit) | {"covariance": fit.covariance.tolist()}))
    else:
        sections: list[list[list[str]]] = [[], []]
        for name, value in fit.best.items():
            cells = [
                name,
                *rounded([value, fit.errors[name]], fit.errors[name], 2),
                fit.units[name],
            ]
            sections[name not in fit.parameter_names].append(cells)
        display.table(["name", "best fit", "error", "unit"], filter(None, sections), range(1, 3))
        ratio = fit.log_likelihood_ratio
        against = "" if ratio is None else f", which is {ratio:.2f} above that of noise"
        print(f"\nln L = {fit.log_likelihood:.2f}{against}")
    for warning in fit.warnings:
        display.warn(warning)
