"""A multi-order HEALPix sky map with distances, in the LVK's FITS format.

Each pixel has a probability density, and the distance p(r) = norm r² Normal(r; μ, σ) of Singer et
al. (2016), arXiv:1605.04242, with the mean and the variance of the nearest samples.
"""

import io
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from gwdsl.errors import error
from gwdsl.physics.detectors import modified_julian_date
from gwdsl.results.result import Result
from gwdsl.results.sky import SkyDensity, directions, sky_density
from gwdsl.version import __version__

LEVELS = (0.5, 0.9)
_FIRST_ORDER, _LAST_ORDER = 4, 22
_REFINED, _ROUNDS = 768, 10  # pixels that are split in each round, and the rounds
_RESOLVED = 2.0  # the widest pixel around a sample, in widths of its kernel


class SkyMap(NamedTuple):
    content: bytes
    areas: np.ndarray  # of the `LEVELS`, in square degrees


def sky_map(result: Result) -> SkyMap:
    if not (find_spec("astropy") and find_spec("astropy_healpix")):
        raise error(
            "a FITS sky map needs astropy-healpix", "install it: pip install 'gwdsl[skymap]'"
        )
    from astropy.io import fits

    density = sky_density(result)
    edges, areas = density.regions(LEVELS)
    orders, pixels, centres, heights = _refined(density)
    sizes = np.pi / 3 / 4.0**orders
    columns = {
        "UNIQ": ("K", "", 4 ** (orders + 1) + pixels),
        "PROBDENSITY": ("D", "sr-1", _sharpened(heights, sizes, edges[-1])),
    }
    header = {"PIXTYPE": "HEALPIX", "ORDERING": "NUNIQ", "COORDSYS": "C", "INDXSCHM": "EXPLICIT"}
    cards: dict[str, object] = {**header, "MOCORDER": int(orders.max())}
    cards["CREATOR"], samples = f"gwdsl {__version__}", result.samples
    if "luminosity_distance" in samples and np.ptp(distances := samples["luminosity_distance"]):
        fitted = _distances(samples["ra"], samples["dec"], distances, centres)
        for name, unit, x in zip(
            ("MU", "SIGMA", "NORM"), ("Mpc", "Mpc", "Mpc-2"), fitted, strict=True
        ):
            columns[f"DIST{name}"] = "D", unit, x
        cards |= {"DISTMEAN": float(distances.mean()), "DISTSTD": float(distances.std())}
    if "geocent_time" in samples and 0 < (time := np.median(samples["geocent_time"])) < 2**31:
        cards["MJD-OBS"] = modified_julian_date(float(time))
    order = np.argsort(columns["UNIQ"][2])
    listed = [
        fits.Column(name, kind, unit, array=x[order]) for name, (kind, unit, x) in columns.items()
    ]
    table = fits.BinTableHDU.from_columns(listed, fits.Header(cards))
    table.writeto(content := io.BytesIO())
    return SkyMap(content.getvalue(), areas)


def _refined(density: SkyDensity) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's order, nested index, centre and density.

    Pixels are split until they resolve the kernels in them, and then wherever the probability is.
    """
    import astropy_healpix as healpix

    def centres_of(orders: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        return np.column_stack(healpix.healpix_to_xyz(pixels, 2**orders, order="nested"))

    def split(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        children = (4 * pixels[chosen, None] + np.arange(4)).ravel()
        return np.r_[orders[~chosen], np.repeat(orders[chosen] + 1, 4)], np.r_[
            pixels[~chosen], children
        ]

    pixels = np.arange(12 * 4**_FIRST_ORDER)
    orders, widths = np.full(len(pixels), _FIRST_ORDER), density.widths[:, 0]
    for order in range(_FIRST_ORDER, _LAST_ORDER):
        narrow = density.centres[_RESOLVED * widths < np.sqrt(np.pi / 3) / 2**order]
        if not len(narrow):
            break
        holding = np.unique(healpix.xyz_to_healpix(*narrow.T, 2**order, order="nested"))
        with np.errstate(invalid="ignore"):  # a few pixels have only seven neighbours
            around = healpix.neighbours(holding, 2**order, order="nested")
        orders, pixels = split((orders == order) & np.isin(pixels, np.r_[holding, around.ravel()]))
    heights = density(centres_of(orders, pixels))
    for _ in range(_ROUNDS):
        masses = np.where(orders < _LAST_ORDER, heights / 4.0**orders, 0)
        chosen = np.zeros(len(pixels), bool)
        chosen[np.argsort(-masses)[:_REFINED]] = True
        (orders, pixels), new = split(chosen), slice(-4 * _REFINED, None)
        heights = np.r_[heights[~chosen], density(centres_of(orders[new], pixels[new]))]
    return orders, pixels, centres_of(orders, pixels), heights


def _sharpened(heights: np.ndarray, sizes: np.ndarray, edge: float) -> np.ndarray:
    """p^β, normalized, with β such that the last level's region holds that probability.

    Kernels spread the samples, and the region's edge is set by the samples themselves.
    """
    from scipy.optimize import brentq

    def powered(beta: float) -> np.ndarray:
        found = (heights / heights.max()) ** beta
        return found / (found @ sizes)

    def excess(beta: float) -> float:
        return powered(beta) @ (sizes * (heights > edge)) - LEVELS[-1]

    return powered(brentq(excess, 0.5, 4) if excess(0.5) < 0 < excess(4) else 1)


def _distances(
    ra: np.ndarray, dec: np.ndarray, distances: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """μ, σ and the norm. With z = μ/σ, the moments are σ^n I_(n+2)(z) / I_2(z)."""
    from scipy.spatial import KDTree
    from scipy.special import ndtr

    def moments(z: np.ndarray) -> list[np.ndarray]:
        """I_n = ∫ x^n φ(x - z) dx over positive x, for n from 0 to 4."""
        found = [ndtr(z), z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)]
        for n in range(2, 5):
            found.append(z * found[-1] + (n - 1) * found[-2])
        return found

    count = min(len(distances), round(1.5 * np.sqrt(len(distances))) + 10)
    near = distances[KDTree(directions(ra, dec)).query(centres, count)[1]]
    grid = np.sinh(np.linspace(-2.3, 10, 2000))
    _, _, second, third, fourth = moments(grid)
    ratios = np.sqrt(fourth * second / third**2 - 1)  # the standard deviation over the mean
    z = np.interp(-near.std(axis=1, ddof=1) / near.mean(axis=1), -ratios, grid)
    _, _, second, third, _ = moments(z)
    sigma = near.mean(axis=1) * second / third
    return z * sigma, sigma, 1 / (sigma**2 * second)
