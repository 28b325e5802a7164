"""A catalogue under each population model of the standard library, and under three others.

    python benchmarks/population_models.py [DATA] [--rounds N]

It gives the CPU time of a likelihood call, and its ratio to that of cases/gwtc3.gw.
"""

from pathlib import Path
from statistics import median

from common import (
    as_batch,
    cpu_seconds,
    data_folder,
    header,
    parser_for,
    positive,
    read_points,
    row,
)

PREAMBLE = """
import "std/masses.gw"
import "std/spins.gw"
import "std/redshifts.gw"
import "std/priors.gw"
let coordinates = [mass_1_source, mass_ratio, redshift, a_1, a_2, cos_tilt_1, cos_tilt_2]
let stated = column("prior", over = coordinates)
data events = posteriors("{folder}/events/*.csv", prior = stated, cosmology = Planck15)
data found = injections("{folder}/injections.csv", prior = stated, cosmology = Planck15,
                        total = 73280198, time = 2.000455579638502 yr)
observe events ~ Catalog(black_holes, max_variance = inf, others = isotropic_spins)
selection found
"""

# Hyper-priors about as wide as the posteriors, where a sampler spends its time.
HYPERS = {
    "alpha": "2.5, 4", "alpha_1": "1, 2.5", "alpha_2": "3.5, 6", "beta": "0, 2.5",
    "mmin": "4 Msun, 5.5 Msun", "mmax": "80 Msun, 98 Msun", "delta_m": "2 Msun, 8 Msun",
    "mmin_2": "3 Msun, 4 Msun", "delta_2": "2 Msun, 8 Msun", "break_mass": "30 Msun, 42 Msun",
    "lam": "0.01, 0.1", "lam_1": "0.5, 0.95", "mpp": "30 Msun, 36 Msun", "sigpp": "2 Msun, 8 Msun",
    "mpp_1": "9 Msun, 11 Msun", "sigpp_1": "0.5 Msun, 2 Msun", "mu": "0.22, 0.33",
    "variance": "0.02, 0.035", "xi": "0.2, 1", "sigma": "0.5, 3", "mu_tilt": "0, 1",
    "width": "0.15, 0.3", "mu_eff": "0, 0.1", "sigma_eff": "0.08, 0.2", "rho": "-0.5, 0.5",
    "kappa": "1, 5", "gamma": "1, 5", "z_peak": "1, 3", "slope": "-0.6, 0", "drift": "0, 0.3",
    "H0": "50 km s^-1 Mpc^-1, 90 km s^-1 Mpc^-1", "Om0": "0.2, 0.4",
}  # fmt: skip

LINES = {
    "mass": "mass_1_source ~ PowerLawPeak(alpha, mmin, mmax, lam, mpp, sigpp, delta_m)",
    "ratio": "mass_ratio ~ Pairing(beta, mass_1_source, mmin, delta_m)",
    "spins": """a_1, a_2 ~ DefaultMagnitudes(mu, variance)
                cos_tilt_1, cos_tilt_2 ~ DefaultTilts(xi, sigma)""",
    "redshift": "redshift ~ PowerLawRedshift(kappa, 1.9)",
}

KNOTS = ", ".join(f"{2 * 50 ** (i / 19):.4g} Msun" for i in range(20))
CHANGES = {
    "Power Law + Peak, Default spins": {},
    "Truncated": {
        "mass": "mass_1_source ~ TruncatedPowerLaw(alpha, mmin, mmax)",
        "ratio": "mass_ratio ~ PowerLaw(beta, mmin / mass_1_source, 1)",
    },
    "Broken Power Law": {
        "mass": "mass_1_source ~ BrokenPowerLaw(alpha_1, alpha_2, break_mass, mmin, mmax, delta_m)"
    },
    "Multi Peak": {
        "mass": """mass_1_source ~ MultiPeak(alpha, mmin, mmax, lam, lam_1,
                                             mpp_1, sigpp_1, mpp, sigpp, delta_m)"""
    },
    "Broken Power Law + 2 Peaks": {
        "mass": """mass_1_source ~ BrokenPowerLawTwoPeaks(alpha_1, alpha_2, break_mass, mmin,
                                       fractions, mpp_1, sigpp_1, mpp, sigpp, delta_m)""",
        "ratio": "mass_ratio ~ Pairing(beta, mass_1_source, mmin_2, delta_2)",
        "more": "hyper fractions[3] ~ Dirichlet([7, 12, 1])",
    },
    "Power Law + Spline": {
        "mass": f"mass_1_source ~ PowerLawSpline(alpha, mmin, mmax, delta_m, [{KNOTS}], heights)",
        "more": "hyper heights[20] ~ Normal(0, 1)",
    },
    "Gaussian component spins": {
        "spins": """a_1, a_2 ~ GaussianMagnitudes(mu, width)
                    cos_tilt_1, cos_tilt_2 ~ GaussianTilts(xi, mu_tilt, sigma)"""
    },
    "Gaussian χ_eff": {"spins": "chi_eff ~ GaussianChiEff(mu_eff, sigma_eff)"},
    "Gaussian χ_eff and χ_p": {
        "spins": "chi_eff, chi_p ~ GaussianEffectiveSpins(mu_eff, sigma_eff, mu, width, rho)"
    },
    "Madau-Dickinson": {"redshift": "redshift ~ MadauDickinson(gamma, kappa, z_peak, 1.9)"},
    "χ_eff that drifts with the mass ratio": {
        "spins": """chi_eff ~ StudentT(4, mu_eff + slope * (mass_ratio - 1),
                                       sigma_eff * exp(drift * mass_ratio)) in [-1, 1]"""
    },
    "a peak that moves with redshift": {
        "mass": """mass_1_source ~ Mixture(
            1 - lam: PowerLaw(-alpha, mmin, mmax),
            lam: LogNormal(log(mpp / 1 Msun) + drift * redshift, sigpp / mpp, unit = 1 Msun)
                in [mmin, mmax]) * taper(mass_1_source, mmin, delta_m)"""
    },
    "spectral sirens": {"more": "cosmology FlatLambdaCDM(H0, Om0)"},
}


def source(name: str, folder: Path) -> str:
    """The text of a model, which reads the catalogue from `folder`."""
    lines = LINES | CHANGES[name]
    body = "population black_holes {\n" + "\n".join(lines[key] for key in LINES) + "\n}\n"
    body += lines.get("more", "") + "\n"
    words = set("".join(c if c.isalnum() or c == "_" else " " for c in body).split())
    hypers = [f"hyper {key} ~ Uniform({ends})" for key, ends in HYPERS.items() if key in words]
    return PREAMBLE.format(folder=folder.resolve().as_posix()) + "\n".join([*hypers, body])


def compare_models(data: Path, rounds: int) -> None:
    """Each is timed in turn with gwtc3.gw, so that drifts in the machine's speed cancel."""
    import gwdsl

    points = read_points(data / "cases/gwtc3_points.csv") * 5
    reference, usual = gwdsl.compile(data / "cases/gwtc3.gw"), as_batch(points)
    reference.log_likelihood(usual)
    header("model", "a call", "over `gwtc3.gw`'s", "highest ln L")
    for name in CHANGES:
        model = gwdsl.compile(source=source(name, data / "data/gwtc3"))
        drawn = model.sample_prior(len(points), seed=1)
        highest = model.log_likelihood(drawn).max()  # compiles it too
        times = [
            (cpu_seconds(model.log_likelihood, drawn), cpu_seconds(reference.log_likelihood, usual))
            for _ in range(2 * rounds - 1)
        ]
        call = median(own for own, _ in times) / len(points)
        ratio = median(own / other for own, other in times)
        row(name, f"{1e3 * call:.3f} ms", f"{ratio:.2f}", f"{highest:.6f}")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--rounds", type=positive, default=5, metavar="N")
    options = parser.parse_args()
    with data_folder(options.data) as data:
        compare_models(data, options.rounds)


if __name__ == "__main__":
    main()
