"""A population's result in popsummary's HDF5 layout, which the LVK uses for its data releases."""

import io
from collections.abc import Iterator

import numpy as np

from gwdsl.errors import error
from gwdsl.results.contents import catalogs_in
from gwdsl.results.plot_data import groups, text_in
from gwdsl.results.result import Result
from gwdsl.version import __version__

_RATE = "Gpc^-3 yr^-1"


def popsummary(result: Result) -> memoryview:
    import h5py

    if not (catalogs := catalogs_in(result)):
        raise error("popsummary holds population results, and this is none", "export it as .nc")
    names = list(result.samples)
    variables = [*dict.fromkeys(text_in(each, "name") for each in groups(result, "population"))]
    metadata = {
        "hyperparameters": names,
        "hyperparameter_units": [result.units[name] for name in names],
        "hyperparameter_latex_labels": [result.labels.get(name, name) for name in names],
        "model_names": [result.provenance["sources"][0]["name"]],
        "events": [name for each in catalogs for name in each["event_n_effective"]],
        "event_parameters": variables,
    }
    # Keeping their order also lifts HDF5's limit on the size of attributes.
    with h5py.File(content := io.BytesIO(), "w", track_order=True) as file:
        for key, texts in metadata.items():
            file.attrs.create(key, [_storable(each) for each in texts], dtype=h5py.string_dtype())
        file.attrs.update(software=f"gwdsl {__version__}", converged=result.converged)
        for key in ("log_evidence", "log_evidence_error"):
            if (value := getattr(result, key)) is not None:
                file.attrs[key] = value
        file.create_group("prior")
        file["posterior/hyperparameter_samples"] = np.column_stack([*result.samples.values()])
        for key, name, x, rates, meaning in _grids(result):
            grid = file.create_group(f"posterior/rates_on_grids/{key}")
            grid["positions"], grid["rates"] = x[None], rates
            # The curves are those of the first equal-weight samples.
            rows = np.arange(len(rates))
            grid.attrs.update(parameters=[name], hyperparameter_sample_idx_map=rows)
            grid.attrs["description"] = meaning
    return content.getbuffer()


def _storable(text: str) -> str:
    return text.encode(errors="replace").decode().replace("\0", "?")


def _grids(result: Result) -> Iterator[tuple[str, str, np.ndarray, np.ndarray, str]]:
    """Each curve's key, its variable, its places, its values and their meaning."""
    titles = [title.split(" ") for title in result.exhibits if title.startswith("population ")]
    numbers = [*dict.fromkeys(number for _, number, _ in titles)]
    for _, number, name in titles:
        curve = result.exhibits[f"population {number} {name}"]
        rates = result.exhibits.get(f"rates {number}")
        if not name.isidentifier():
            raise error(f"the result has a variable named {name!r}", "export it as .json")
        key = name + f"_{numbers.index(number) + 1}" * (number != numbers[0])
        if rates is None:
            yield key, name, curve["x"], curve["density"], f"the probability density of {name}"
        elif name == "redshift":
            yield key, name, rates["x"], rates["rate"], f"the merger rate, in {_RATE}"
        else:
            meaning = f"the merger rate at redshift 0, in {_RATE}, times the density of {name}"
            yield key, name, curve["x"], rates["rate"][:, :1] * curve["density"], meaning
