"""A run's identity: all that determines its outcome. Only the same run may resume its work."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.errors import ModelError
from gwdsl.inference.likelihood import Likelihood, evaluate_columns
from gwdsl.samplers.sampler import Sampler
from gwdsl.version import __version__

_PROBES, _PROBED_ROWS = 8, 256
_LIBRARIES = ("numpy", "scipy", "numba", "lalsuite", "dynesty", "emcee")


def identity(checked: Checked, sampler: Sampler, seed: int) -> dict[str, Any]:
    """As JSON. Files count by their content, so a folder may be moved."""
    texts = {each.name: hashlib.sha256(each.text.encode()).hexdigest() for each in checked.sources}
    return {
        "model": [[digest, Path(name).name] for name, digest in texts.items()],
        "data": [[digest, Path(name).name] for name, digest in checked.data_hashes.items()],
        "parameters": list(checked.sampled.columns),
        "constants": dict(checked.constants),
        "sampler": sampler_entry(sampler, None),
        "seed": seed,
        "versions": {"gwdsl": __version__, **library_versions()},
    }


def sampler_entry(sampler: Sampler, seed: int | None) -> dict[str, Any]:
    return {"name": sampler.name, **asdict(replace(sampler, seed=seed))}


def library_versions() -> dict[str, str]:
    """The versions of the libraries that can change a run's numbers."""
    return {name: version(name) for name in _LIBRARIES}


def functions_digest(checked: Checked, *, simulated: bool = False) -> dict[str, Any]:
    """An entry for an identity. Python functions have no text, so their outputs identify them.

    If the data are `simulated`, the drawn tables and derived true values count too: ln L on the
    model's own data, which may be all zeros, need not reveal a change in those.
    """
    if not checked.functions:
        return {}
    if not simulated and any(term.random for term in checked.terms):
        # The exact Monte Carlo integral takes seconds, and its integrand tells as much.
        prior, likelihood = checked.prior, Likelihood.unmarginalized(checked)
    else:
        prior, likelihood = checked.sampled, Likelihood.exact(checked, 0)
    values = prior.draw(_PROBES, np.random.default_rng(0))
    found = [*prior.join(values, _PROBES).flat, *likelihood(values, _PROBES)]
    if simulated:
        found += _simulated_probes(checked)
    return {"functions": hashlib.sha256(" ".join(f"{x:.8g}" for x in found).encode()).hexdigest()}


def _simulated_probes(checked: Checked) -> list[float]:
    rng = np.random.default_rng(0)
    values = checked.prior.draw(_PROBES, rng)
    arrays = list(evaluate_columns(checked.columns, values, _PROBES).values())
    for term in checked.origins.terms.values():
        with suppress(ModelError):  # a model that takes another's data need not be drawable
            arrays += term.draw(values, _PROBES, rng)
    return [x for each in arrays for x in each.reshape(_PROBES, -1)[:, :_PROBED_ROWS].flat]


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Phrases such as 'another seed (1, not 2)'."""
    found = []
    for key, words in ("model", "another model"), ("data", "other data"):
        pairs = zip_longest(old[key], new[key], fillvalue=("", ""))
        if changed := {now[1] or was[1] for was, now in pairs if was[0] != now[0]}:
            found.append(f"{words} ({', '.join(sorted(changed))})")
    if old["parameters"] != new["parameters"] and not found:
        found.append(f"other parameters ({', '.join(old['parameters'][:20])})")
    if old.get("functions") != new.get("functions") and not found:
        found.append("other Python functions")
    kinds = {"constants": "other set values", "sampler": "other sampler settings"}
    for key, words in (kinds | {"versions": "another version"}).items():
        before, after = old[key], new[key]
        names = ["name"] if key == "sampler" and before["name"] != after["name"] else before | after
        if changes := [
            f"{name} {before.get(name) or 'unset'}, not {after.get(name) or 'unset'}"
            for name in names
            if before.get(name) != after.get(name)
        ]:
            found.append(f"{words} ({'; '.join(changes)})")
    if old["seed"] != new["seed"]:
        found.append(f"another seed ({old['seed']}, not {new['seed']})")
    return found
