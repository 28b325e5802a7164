"""A catalogue under each population model of the standard library, and under some others.

    python benchmarks/population_models.py [DATA] [--rounds N] [--only WORD]

It gives the CPU times of checking and of a likelihood call, and the ratio of the second to that of
cases/gwtc3.gw.
"""

import time
from functools import partial
from pathlib import Path

from common import (
    as_batch,
    cost_beside,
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
import "std/mass_spectrum.gw"
import "std/copulas.gw"
import "std/delays.gw"
import "std/cosmologies.gw"
import "std/background.gw"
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
    "H0": "50 km s^-1 Mpc^-1, 90 km s^-1 Mpc^-1", "Om0": "0.2, 0.4", "w0": "-1.5, -0.6",
    "wa": "-1, 0.5", "xi0": "0.6, 2", "theta": "-8, 8", "depth": "0, 1", "delay": "0.5, 1.5",
    "shortest": "10 Myr, 1 Gyr", "gap": "4 Msun, 8 Msun", "eta": "2, 12", "beta_2": "1, 5",
    "rate": "10 Gpc^-3 yr^-1, 30 Gpc^-3 yr^-1",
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
    "Power Law + Dip + Break, paired": {
        "mass": """mass_1_source, mass_2_source ~ PairedByMass(
            PowerLawDipBreak(alpha, alpha_1, 2.3 Msun, gap, depth, 50, 50, 1.1 Msun, 50,
                             break_mass, eta), beta, beta_2, 5 Msun)""",
        "ratio": "",
    },
    "Power Law + Peak, paired": {
        "mass": """mass_1_source, mass_2_source ~ Paired(
            PowerLawPeak(alpha, mmin, mmax, lam, mpp, sigpp, delta_m), beta_2)""",
        "ratio": "",
    },
    **{
        f"{name} copula, {which}": {
            key: f"{names} ~ {name}Copula({marginals}, {strength})",
            replaced: "",
        }
        for name, strength in (("Frank", "theta"), ("Gaussian", "rho"))
        for which, names, marginals, key, replaced in (
            (
                "mass ratio and χ_eff",
                "mass_ratio, chi_eff",
                "PowerLaw(beta, 0.1, 1), GaussianChiEff(mu_eff, sigma_eff)",
                "ratio",
                "spins",
            ),
            (
                "mass and redshift",
                "mass_1_source, redshift",
                """PowerLawPeak(alpha, mmin, mmax, lam, mpp, sigpp, delta_m),
                   PowerLawRedshift(kappa, 1.9)""",
                "mass",
                "redshift",
            ),
        )
    },
    "delay times": {"redshift": "redshift ~ DelayedRedshift(delay, shortest, 2.7, 2.9, 1.9, 1.9)"},
    "wCDM": {"more": "cosmology Flat(wcdm(redshift, H0, Om0, w0))"},
    "w₀wₐ": {"more": "cosmology Flat(w0wa(redshift, H0, Om0, w0, wa))"},
    "Ξ₀": {"more": "cosmology Flat(wcdm(redshift, H0, Om0, -1), xi_ratio(redshift, xi0, 2))"},
    "a stochastic background": {
        "redshift": "redshift ~ MadauDickinson(gamma, kappa, z_peak, 10)",
        "more": "observe 0 ~ Normal(inspiral_background(25 Hz, black_holes, rate), 2e-9)",
    },
    "a pairing that changes with redshift": {
        "ratio": "mass_ratio ~ Pairing(beta + 5 * slope * redshift, mass_1_source, mmin, delta_m)"
    },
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
    "a cdf in the masses and an integral over time": {
        "mass": """mass_1_source ~ PowerLawPeak(alpha, mmin, mmax, lam, mpp, sigpp, delta_m) *
            (1 + drift * cdf(Gamma(3, 12 Msun), mass_1_source))""",
        "redshift": """redshift ~ UniformSourceFrame(0, 1.9) *
            integral(t, 0 Gyr, lookback_time(redshift) + 1 Gyr, exp(kappa * t / 10 Gyr) / 1 Gyr)""",
    },
    "a running Planck mass": {
        "more": """cosmology Flat(wcdm(redshift, H0, Om0, -1), exp(drift / 2 *
            integral(z, 0, redshift, 1 / ((1 + z) * (Om0 * (1 + z)^3 + 1 - Om0)))))"""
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


def compare_models(data: Path, rounds: int, only: str) -> None:
    """Each is timed in turn with gwtc3.gw."""
    import gwdsl

    points = read_points(data / "cases/gwtc3_points.csv") * 5
    reference, usual = gwdsl.compile(data / "cases/gwtc3.gw"), as_batch(points)
    reference.log_likelihood(usual)
    header("model", "check", "a call", "over `gwtc3.gw`'s", "highest ln L")
    cases = [data / f"cases/gwtc3_{name}.gw" for name in ("pairing", "delays", "modified_gravity")]
    for name in [*CHANGES, *filter(Path.exists, cases)]:
        if only not in str(name):
            continue
        began = time.process_time()
        if isinstance(name, Path):
            model, check = gwdsl.compile(name), time.process_time() - began
            drawn = as_batch(
                (read_points(name.with_name(f"{name.stem}_points.csv")) * 99)[: len(points)]
            )
            name = f"`{name.name}`"
        else:
            model = gwdsl.compile(source=source(name, data / "data/gwtc3"))
            check, drawn = time.process_time() - began, model.sample_prior(len(points), seed=1)
        highest = model.log_likelihood(drawn).max()  # compiles it too
        calls = partial(model.log_likelihood, drawn), partial(reference.log_likelihood, usual)
        batch, ratio = cost_beside(*calls, 2 * rounds - 1)
        call = batch / len(points)
        row(name, f"{check:.1f} s", f"{1e3 * call:.3f} ms", f"{ratio:.2f}", f"{highest:.6f}")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--rounds", type=positive, default=5, metavar="N")
    parser.add_argument("--only", default="", metavar="WORD", help="models with this in their name")
    options = parser.parse_args()
    with data_folder(options.data) as data:
        compare_models(data, options.rounds, options.only)


if __name__ == "__main__":
    main()
