"""PyCBC Inference's posterior files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.io.hdf5 import as_text
from gwdsl.io.tables import columns
from gwdsl.io.tables.columns import Columns, Readers, Run, computed, finite, in_hdf5, pairs, renamed

_MASSES = pairs("mass#:mass_# mchirp:chirp_mass mtotal:total_mass")
_NAMES = pairs(
    """eta:symmetric_mass_ratio distance:luminosity_distance spin#_a:a_# spin#_polar:tilt_#
    spin#z:chi_# polarization:psi coa_phase:phase tc:geocent_time lambda#:lambda_#
    loglikelihood:log_likelihood logprior:log_prior"""
)


def matches(file: Any) -> bool:
    """Files from before 2019 have no filetype."""
    return "samples" in file and not {"filetype", "variable_args"}.isdisjoint(file.attrs)


def read(path: Path, file: Any) -> Columns:
    kind = file.attrs.get("filetype", "posterior_file" * bool(file.attrs.get("posterior_only")))
    if as_text(kind) != "posterior_file":
        hint = "make a posterior file of it with pycbc_inference_extract_samples"
        raise error(f"{path} holds a sampler's raw chains", hint)
    count, readers = in_hdf5(path, file["samples"])
    noise = finite(file["samples"].attrs.get("lognl", file.attrs.get("lognl")))
    if "likelihood_stats/loglr" in file and noise is not None:
        ratio = in_hdf5(path, file["likelihood_stats"])[1]["loglr"]
        readers["loglikelihood"] = computed(lambda values: values + noise, ratio)
    remapped = {as_text(new): as_text(old) for old, new in file.attrs.get("remapped_params", ())}
    names = _NAMES | _frames(readers, remapped)
    readers = _heavier_first(readers)
    if "q" in readers:
        readers["mass_ratio"] = computed(lambda q: np.minimum(q, 1 / q), readers.pop("q"))
    readers |= columns.in_plane_spins(readers, "spin#x", "spin#y")
    # The inclination is that of the orbit, which equals theta_jn only for aligned spins.
    if not {"spin1_polar", "spin2_polar", "chi_1_in_plane", "chi_2_in_plane"} & readers.keys():
        names["inclination"] = "theta_jn"
    evidence, sd = (finite(file.attrs.get(key)) for key in ("log_evidence", "dlog_evidence"))
    run = Run("PyCBC Inference", evidence, sd, noise)
    return Columns(str(path), count, renamed(readers, names), run=run)


def _heavier_first(readers: Readers) -> Readers:
    """PyCBC's first body may be the lighter, and its q is the first mass over the second."""
    masses = [n for n in ("mass", "srcmass") if {f"{n}1", f"{n}2"} <= readers.keys()]
    if masses:
        lighter = computed(np.less, readers[f"{masses[0]}1"], readers[f"{masses[0]}2"])
    elif "q" in readers:
        lighter = computed(lambda q: q < 1, readers["q"])
    else:
        return readers
    ordered = dict(readers)
    for name, own in readers.items():
        if body := re.fullmatch(r"(mass|srcmass|spin|lambda)([12])(.*)", name):
            # With no partner, a swapped row has no value.
            other = readers.get(f"{body[1]}{3 - int(body[2])}{body[3]}", lambda: np.nan)
            ordered[name] = computed(np.where, lighter, other, own)
    if phase := readers.get("coa_phase"):
        shifted = computed(lambda values: (values + np.pi) % (2 * np.pi), phase)
        ordered["coa_phase"] = computed(np.where, lighter, shifted, phase)
    return ordered


def _frames(readers: Readers, remapped: dict[str, str]) -> dict[str, str]:
    """A release may call a source-frame mass `mass1`, but it records what it renamed.

    A mass that was computed with a redshift could be in either frame, so it keeps its own name.
    """
    names = {}
    for own, standard in _MASSES.items():
        names[f"src{own}"] = f"{standard}_source"
        if own in readers and "redshift" not in (origin := remapped.get(own, own)):
            names[own] = standard + "_source" * ("src" in origin)
    return names
