"""The standard names: bilby's, each with its dimension, range, period and label."""

from dataclasses import dataclass
from functools import partial
from math import inf, pi
from typing import Any

import numpy as np

from gwdsl.syntax.units import HUBBLE_RATE, LENGTH, MASS, NUMBER, RATE_DENSITY, TIME, Dimension


@dataclass(frozen=True)
class Standard:
    label: str  # LaTeX
    dimension: Dimension = NUMBER
    low: float = -inf
    high: float = inf
    period: float | None = None
    angle: bool = False


_angle = partial(Standard, angle=True)


MASSES = {"mass_1": "m_1", "mass_2": "m_2", "chirp_mass": r"\mathcal{M}", "total_mass": "M"}

STANDARD: dict[str, Standard] = {
    **{name: Standard(label, MASS, 0) for name, label in MASSES.items()},
    **{f"{m}_source": Standard(label + r"^{\rm source}", MASS, 0) for m, label in MASSES.items()},
    "mass_ratio": Standard("q", low=0, high=1),
    "symmetric_mass_ratio": Standard(r"\eta", low=0, high=0.25),
    **{f"chi_{i}": Standard(rf"\chi_{i}", low=-1, high=1) for i in (1, 2)},
    **{f"a_{i}": Standard(f"a_{i}", low=0, high=1) for i in (1, 2)},
    **{f"tilt_{i}": _angle(rf"\theta_{i}", low=0, high=pi) for i in (1, 2)},
    **{f"cos_tilt_{i}": Standard(rf"\cos\theta_{i}", low=-1, high=1) for i in (1, 2)},
    **{f"chi_{i}_in_plane": Standard(rf"\chi_{{{i}\perp}}", low=0, high=1) for i in (1, 2)},
    "chi_eff": Standard(r"\chi_{\rm eff}", low=-1, high=1),
    "chi_p": Standard(r"\chi_p", low=0, high=1),
    "phi_12": _angle(r"\phi_{12}", period=2 * pi),
    "phi_jl": _angle(r"\phi_{JL}", period=2 * pi),
    **{f"lambda_{i}": Standard(rf"\Lambda_{i}", low=0) for i in (1, 2)},
    "lambda_tilde": Standard(r"\tilde\Lambda", low=0),
    "delta_lambda_tilde": Standard(r"\delta\tilde\Lambda"),
    "luminosity_distance": Standard("d_L", LENGTH, 0),
    "comoving_distance": Standard("d_C", LENGTH, 0),
    "redshift": Standard("z", low=0),
    "ra": _angle(r"\alpha", period=2 * pi),
    "dec": _angle(r"\delta", low=-pi / 2, high=pi / 2),
    "sin_dec": Standard(r"\sin\delta", low=-1, high=1),
    "theta_jn": _angle(r"\theta_{JN}", low=0, high=pi),
    "cos_theta_jn": Standard(r"\cos\theta_{JN}", low=-1, high=1),
    "psi": _angle(r"\psi", period=pi),
    "phase": _angle(r"\phi", period=2 * pi),
    "geocent_time": Standard("t_c", TIME),
    "rate": Standard(r"\mathcal{R}", RATE_DENSITY, 0),
    "H0": Standard("H_0", HUBBLE_RATE, 0),
}

# Release 0.1 left these free, so a model may use them for anything. A binary takes the first two
# only if its approximant is eccentric, and the rest are derived only if they are not declared.
UNRESERVED: dict[str, Standard] = {
    "eccentricity": Standard("e", low=0, high=1),
    "mean_anomaly": Standard(r"\ell"),
    "final_mass": Standard(r"M_{\rm f}", MASS, 0),
    "final_mass_source": Standard(r"M_{\rm f}^{\rm source}", MASS, 0),
    "final_spin": Standard(r"\chi_{\rm f}", low=0, high=1),
    "radiated_energy": Standard(r"E_{\rm rad}", MASS, 0),
    "radiated_energy_source": Standard(r"E_{\rm rad}^{\rm source}", MASS, 0),
}

HYPERPARAMETERS = ("rate", "H0")  # the other names describe one event


def label_of(name: str) -> str:
    """In LaTeX; empty unless the name is known."""
    known = STANDARD.get(name) or UNRESERVED.get(name)
    return known.label if known else ""


def unit_of(name: str, dimension: Dimension | None) -> tuple[str, float]:
    """The unit in which `name` enters and leaves gwdsl, and its size in the units used inside."""
    if name in STANDARD and STANDARD[name].angle:
        return "rad", 1.0
    return (dimension.unit, dimension.scale) if dimension else ("", 1.0)


def standard_support(name: str, values: np.ndarray) -> dict[str, Any]:
    """The bounds that a result stores. An angle wraps only if `values` lie in [0, period]."""
    standard = STANDARD[name]
    if standard.period:
        within = ((values >= 0) & (values <= standard.period)).all()
        return {"lower": 0.0, "upper": standard.period, "periodic": True} if within else {}
    bounds = ("lower", standard.low), ("upper", standard.high)
    return {key: float(bound) for key, bound in bounds if abs(bound) < inf}
