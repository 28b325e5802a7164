"""LALInference's posterior_samples.dat: a table of text, with names of its own."""

from functools import partial

import numpy as np

from gwdsl.io.tables.columns import Columns, Readers, Run, computed, pairs, renamed
from gwdsl.io.tables.reader import TextTable

_NAMES = pairs(
    """m#:mass_# mc:chirp_mass mchirp:chirp_mass chirpmass:chirp_mass mtotal:total_mass
    m#_source:mass_#_source mc_source:chirp_mass_source mtotal_source:total_mass_source
    q:mass_ratio eta:symmetric_mass_ratio distance:luminosity_distance dist:luminosity_distance
    a#:a_# a#z:chi_# tilt#:tilt_# costilt#:cos_tilt_# phi12:phi_12 costheta_jn:cos_theta_jn
    rightascension:ra declination:dec polarisation:psi phi_orb:phase time:geocent_time
    lambda#:lambda_# lambdat:lambda_tilde dlambdat:delta_lambda_tilde
    logl:log_likelihood logprior:log_prior"""
)


def matches(table: TextTable) -> bool:
    groups = ("logl", "logpost"), ("m1", "mc", "mchirp", "chirpmass")
    return all(any(table.find(name) is not None for name in names) for names in groups)


def read(table: TextTable) -> Columns:
    readers: Readers = {
        title.lower(): partial(table.numbers, position)
        for header in table.headers
        for position, title in enumerate(header.cells)
    }
    names = _NAMES
    # With no tilts, a1 is the component along the orbit's axis, and has a sign.
    if not {"tilt1", "costilt1", "tilt_1", "cos_tilt_1"} & readers.keys():
        names = {old: new for old, new in names.items() if old not in ("a1", "a2")}
        names |= pairs("a#:chi_#")
    if "logdistance" in readers and not {"dist", "distance"} & readers.keys():
        readers["distance"] = computed(np.exp, readers["logdistance"])
    readers = renamed(readers, names)
    return Columns(str(table.path), len(table.rows), readers, run=Run("LALInference"))
