"""Models that between them use every form of the language."""

import numpy as np
from helpers import event

import gwdsl

TABLE = """
data points = table("points.csv")
let knots = [0, 1, 2.5, 10]
let robust = true
let broad = Normal(0, 10) in [-50, 50]
let unused_constant = 3
def unused_function(x) = x
def bend(x, m) = if x < m then -x^2 / (1 + m) else sqrt(abs(x)) - (m - 1)
dist Ramp(power) over x = Uniform(0, 1) * x^power / (1 + x)
dist Either(first, share) = Mixture(share: first, 1 - share: Cauchy(0, 1) in [-3, 3])
dist Pair(s) = Joint(Normal(0, s), Exponential(rate = 1 / s))
hyper σ_tilt ~ LogNormal(0, 1)
hyper größe ~ Gamma(2, 1)
param 質量 ~ broad
param heights[4] ~ Normal(0, σ_tilt)
param shares[3] ~ Dirichlet([1, 2, 3])
param offsets[points] ~ StudentT(3, 0, größe)
param x1, x_1 ~ Pair(2)
param u, v ~ MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])
param ramp ~ Ramp(2)
param mixed ~ Either(Normal(0, 1) * exp(-mixed^4), ramp)
param a_very_long_name_for_a_parameter_that_goes_on ~
    if ramp > 0.5 then Uniform(0, 1) else Beta(2, 2) * a_very_long_name_for_a_parameter_that_goes_on
require u < v or not (x1 in [-1, 1] and x_1 > 1e-3)
let curve = interpolate(points.x, knots, heights, kind = "cubic") + offsets  # with a # sign
let long = (u + v * x1 - x_1 / 3 + 質量 + mixed + ramp * shares[0] - bend(u, 2) + floor(v)) /
    (1 + exp(-u * v) + a_very_long_name_for_a_parameter_that_goes_on^2) +
    2^(u + v + x1 + x_1 + mixed + ramp + 質量 / 100 + shares[1] + shares[2] - 20) +
    (u > 0) * 1.5e-22
observe points.y ~ if robust then StudentT(4, curve + long, 1) else Normal(curve, 1)
observe 3 ~ Poisson(exp(u))
"""

CALIBRATED = event(
    ("chirp_mass", "luminosity_distance", "phase"),
    ("phase", "luminosity_distance"),
    priors={"phase": "Normal(2, 1)"},
    signal='cbc("IMRPhenomXAS") * exp(1j * frequency / 1 kHz)',
    data='["H1", "L1"], duration = 4 s, band = [20 Hz, 128 Hz]',
    extra="param gain ~ Normal(1, 0.1) in [0.5, 2]\nparam scale ~ Uniform(0.5, 2)",
).replace(
    "GaussianNoise(signal)", "GaussianNoise(calibrated(signal, H1 = gain), psd_scale = scale)"
)

_CATALOG = """
hyper mu ~ Normal(0, 1)
hyper share ~ Beta(2, 2)
population narrow {{ effect ~ Normal(mu, 0.5)
                     other ~ Normal(effect, 1) * exp(-(other * share * effect)^2 / 9) }}
population wide {{ effect, other ~ iid(Normal(0, 2)) }}
population both = Mixture(share: narrow, 1 - share: wide)
population flat {{ effect, other ~ iid(Uniform(-10, 10)) }}
data events = posteriors("events", prior = flat)
observe events ~ Catalog(both, max_variance = inf)
selection {}
"""


def table(**constants):
    columns = {"x": np.linspace(0, 9, 7), "y": np.arange(7.0)}
    return gwdsl.compile(source=TABLE, data={"points": columns}, constants=constants)


def catalog(selection="none"):
    draws = np.random.default_rng(0).normal(size=(3, 2, 50))
    events = [{"effect": effect, "other": other} for effect, other in draws]
    return gwdsl.compile(source=_CATALOG.format(selection), data={"events": events})


def shipped_survey(selection, **data):
    """models/population.gw, under another selection."""
    text = """
    import "std/redshifts.gw"
    population flat {
        chirp_mass ~ LogUniform(1 Msun, 500 Msun)
        mass_ratio ~ Uniform(0, 1)
        luminosity_distance ~ LogUniform(1 Mpc, 100 Gpc)
    }
    data events = posteriors("models/survey/events/event_0*.csv", prior = flat)
    hyper alpha ~ Uniform(1, 3)
    hyper rate ~ LogUniform(1 Gpc^-3 yr^-1, 100 Gpc^-3 yr^-1)
    population black_holes {
        mass_1_source ~ PowerLaw(-alpha, 5 Msun, 80 Msun)
        mass_ratio ~ PowerLaw(alpha, 0, 1) * taper(mass_2_source, 4 Msun, 1 Msun)
        redshift ~ PowerLawRedshift(0, 1.5)
    }
    observe events ~ Catalog(black_holes, max_variance = 4)
    """.replace("models/", f"{gwdsl.resources.shipped('models').as_posix()}/")
    return gwdsl.compile(source=f"{text}\nselection {selection}", data=data)


def by_volumes():
    grid = {"mass_1_source": np.array([1.0, 100]), "vt": np.array([0.01, 1])}
    return shipped_survey('volumes("vt", over = [mass_1_source], time = 1 yr)', vt=grid)


def by_threshold():
    return shipped_survey(
        'snr_threshold(["H1"], "IMRPhenomD", snr = 12, band = [20 Hz, 256 Hz], draws = 1000,\n'
        'psd = "aLIGOZeroDetHighPower", time = 1 yr)'
    )


MODELS = {
    "table": table,
    "table_set": lambda: table(u=-0.5, knots=[0, 2, 3, 9], broad="Normal(1, 2)", x1="1 / 4"),
    "calibrated": lambda: gwdsl.compile(source=CALIBRATED),
    "mixture": catalog,
    "expression": lambda: catalog("1 / (1 + exp(-effect))"),
    "volumes": by_volumes,
    "threshold": by_threshold,
}
