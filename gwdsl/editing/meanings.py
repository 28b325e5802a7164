"""The hover text of statements, constants and standard names. Built-ins carry their own."""

STATEMENTS = {
    "import": "Imports everything that a file declares. std/ is the standard library.",
    "let": "A constant, a derived quantity, a distribution or a signal.",
    "def": "A function. It may not call itself.",
    "dist": "A distribution. The name after over is its variable, for use in a weight.",
    "data": "A table, strain, posterior samples or injections.",
    "event": "Another model within this one, with a scope of its own.",
    "param": "A parameter and its prior.",
    "hyper": "A hyper-parameter and its prior.",
    "require": "Restricts the prior, which is then renormalized.",
    "population": "The distribution of each event's variables.",
    "observe": "A term of the likelihood. Several terms are multiplied.",
    "marginalize": "Integrates parameters out, and reconstructs them afterwards.",
    "selection": "How the events were selected: injections, volumes, a probability, or none.",
    "cosmology": "Relates distances to redshifts. The default is Planck15.",
    "sampler": "The sampler and its options. Without this statement, the compiler chooses.",
}

CONSTANTS = {
    "Planck15": "astropy's Planck 2015 cosmology: H0 = 67.74 and Om0 = 0.3075.",
    "Planck15_LAL": "LAL's Planck 2015 cosmology: H0 = 67.90 and Om0 = 0.3065.",
    "Planck18": "astropy's Planck 2018 cosmology.",
    "none": "The selection under which every event is detected.",
    "pi": "π.",
    "inf": "Infinity, of any dimension.",
    "true": "A condition that holds. In arithmetic it is 1.",
    "false": "A condition that fails. In arithmetic it is 0.",
    "frequency": "The variable of a signal.",
    "speed_of_light": "c.",
    "newton_constant": "G.",
}

_BODIES = {1: "heavier", 2: "lighter"}
_MASSES = {
    **{f"mass_{i}": f"The {body} body's mass" for i, body in _BODIES.items()},
    "chirp_mass": "The chirp mass",
    "total_mass": "The total mass",
}
_OF_A_BODY = {
    "chi_{}": "spin along the orbital angular momentum",
    "chi_{}_in_plane": "spin in the orbital plane",
    "a_{}": "spin magnitude",
    "tilt_{}": "spin tilt from the orbital angular momentum",
    "cos_tilt_{}": "spin tilt, as its cosine",
    "lambda_{}": "tidal deformability",
}

STANDARD = {
    **{name: f"{words}, in the detector frame." for name, words in _MASSES.items()},
    **{f"{name}_source": f"{words}, in the source frame." for name, words in _MASSES.items()},
    **{
        name.format(i): f"The {body} body's {words}."
        for name, words in _OF_A_BODY.items()
        for i, body in _BODIES.items()
    },
    "mass_ratio": "m₂/m₁.",
    "symmetric_mass_ratio": "m₁ m₂/(m₁ + m₂)².",
    "chi_eff": "The effective aligned spin, (m₁ χ₁ + m₂ χ₂)/(m₁ + m₂).",
    "chi_p": "The effective precessing spin.",
    "phi_12": "The azimuth between the two spins.",
    "phi_jl": "The azimuth of the orbital angular momentum about the total.",
    "lambda_tilde": "The combination of tidal deformabilities at leading order in the phase.",
    "delta_lambda_tilde": "The combination of tidal deformabilities at next order in the phase.",
    "luminosity_distance": "The luminosity distance.",
    "comoving_distance": "The comoving distance.",
    "redshift": "The cosmological redshift.",
    "ra": "The right ascension.",
    "dec": "The declination.",
    "sin_dec": "The sine of the declination.",
    "theta_jn": "The angle between the total angular momentum and the line of sight.",
    "cos_theta_jn": "The cosine of theta_jn.",
    "psi": "The polarization angle.",
    "phase": "The orbital phase at the reference frequency.",
    "geocent_time": "The GPS time at which the merger reaches the Earth's centre.",
    "rate": "The merger rate density.",
    "H0": "The Hubble constant.",
}
