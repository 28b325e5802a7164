"""The priors that bilby_pipe 1.10 and bilby 2.8 have built in, from their ranges."""

from gwdsl.conversion.priors import Prior, Priors

FULL_CIRCLE = "Uniform(0, 2 * pi)"
ISOTROPIC = {"ra": FULL_CIRCLE, "dec": "Cosine()", "azimuth": FULL_CIRCLE, "zenith": "Sine()"}

# The chirp mass, the heaviest component, the largest spin, and the distance.
_PRESETS = {
    "high_mass": ((25, 175), 200, 0.99, (100, 7000)),
    "4s": ((12.299703, 45), 1000, 0.88, (10, 10000)),
    "8s": ((7.932707, 14.759644), 1000, 0.8, (10, 5000)),
    "16s": ((5.141979, 9.519249), 1000, 0.8, (10, 4000)),
    "32s": ((3.346569, 6.170374), 1000, 0.8, (10, 3000)),
    "64s": ((2.184345, 4.015883), 1000, 0.8, (5, 2000)),
    "128s": ((1.420599, 2.602169), 1000, 0.8, (1, 500)),
    "128s_tidal": ((1.485, 1.49), 1000, 0.89, (1, 300)),
    "128s_tidal_lowspin": ((1.485, 1.49), 1000, 0.05, (1, 300)),
}
_TIDES = dict.fromkeys(("lambda_1", "lambda_2"), "Uniform(0, 5000)")


def built_in(name: str) -> Priors | None:
    """The priors that `prior-file` may name."""
    if name not in _PRESETS:
        return None
    chirp_mass, heaviest, spin, distance = _PRESETS[name]
    masses = {"chirp_mass": f"Uniform{chirp_mass}", "mass_ratio": "Uniform(0.125, 1)"}
    inner = masses | _precessing(spin) | (_TIDES if "tidal" in name else {})
    return _whole(inner, (1.001398, heaviest), distance)


def default(kind: str) -> Priors | None:
    """The priors of a `default-prior` class, used if there is no file."""
    if kind == "BBHPriorDict":
        return _whole(_flat_in_components(25, 100) | _precessing(0.99), (5, 100), (100, 5000))
    if kind == "BNSPriorDict":
        spins = dict.fromkeys(("chi_1", "chi_2"), "AlignedSpin(Uniform(0, 0.99))")
        return _whole(_flat_in_components(0.4, 4.4) | spins | _TIDES, (0.5, 5), (100, 5000))
    return None


def _flat_in_components(*chirp_mass: float) -> dict[str, str]:
    return {
        "chirp_mass": f"UniformInComponentsChirpMass{chirp_mass}",
        "mass_ratio": "UniformInComponentsMassRatio(0.125, 1)",
    }


def _precessing(spin: float) -> dict[str, str]:
    return {
        **dict.fromkeys(("a_1", "a_2"), f"Uniform(0, {spin})"),
        **dict.fromkeys(("tilt_1", "tilt_2"), "Sine()"),
        **dict.fromkeys(("phi_12", "phi_jl"), FULL_CIRCLE),
    }


def _whole(
    intrinsic: dict[str, str], masses: tuple[float, float], distance: tuple[float, float]
) -> Priors:
    texts = {
        **intrinsic,
        **dict.fromkeys(("mass_1", "mass_2"), f"Constraint{masses}"),
        "luminosity_distance": f"UniformSourceFrame{distance}",
        **{name: ISOTROPIC[name] for name in ("ra", "dec")},
        **{"theta_jn": "Sine()", "psi": "Uniform(0, pi)", "phase": FULL_CIRCLE},
    }
    return {name: Prior(text) for name, text in texts.items()}
