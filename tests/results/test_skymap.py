"""The FITS sky map."""

import io

import numpy as np
import pytest
from made import result_of

from gwdsl import ModelError
from gwdsl.cli.main import main
from gwdsl.results.export.skymap import sky_map

fits, healpix = pytest.importorskip("astropy.io.fits"), pytest.importorskip("astropy_healpix")


def blob(width, dec=0.4):
    """A normal distribution across ra = 0, whose distance grows to the north."""
    x, y, z = np.random.default_rng(1).normal(size=(3, 4000))
    ra = width * x / np.cos(dec) % (2 * np.pi)
    return result_of(
        {"ra": ra, "dec": dec + width * y, "luminosity_distance": 500 + 40 * y + 30 * z}
    )


@pytest.mark.parametrize("width", [1e-4, 0.05])
def test_a_normal_blob(width):
    made = sky_map(blob(width))
    table = fits.getdata(io.BytesIO(made.content))
    orders, pixels = healpix.uniq_to_level_ipix(table["UNIQ"])
    sizes, order = np.pi / 3 / 4.0**orders, np.argsort(-table["PROBDENSITY"])
    masses = table["PROBDENSITY"] * sizes
    assert (sizes.sum(), masses.sum()) == pytest.approx((4 * np.pi, 1))
    area = np.interp(0.9, np.cumsum(masses[order]), np.cumsum(sizes[order])) * np.degrees(1) ** 2
    expected = 2 * np.pi * np.degrees(width) ** 2 * np.log(10)
    assert area == pytest.approx(made.areas[1], rel=0.03)
    assert area == pytest.approx(expected, rel=0.1)

    dec = healpix.healpix_to_lonlat(pixels, 2**orders, order="nested")[1].rad
    r, rows = np.linspace(0, 1000, 500)[:, None], order[:3000:100]
    mu, sigma, norm = (table[f"DIST{name}"][rows] for name in ("MU", "SIGMA", "NORM"))
    density = norm * r**2 * np.exp(-(((r - mu) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    assert np.trapezoid(density, r, axis=0) == pytest.approx(1, abs=1e-3)
    means = np.trapezoid(density * r, r, axis=0)
    assert means == pytest.approx(500 + 40 * (dec[rows] - 0.4) / width, abs=15)


def test_the_command_writes_it_once(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blob(0.1).save("a.h5")
    for name in "sky.fits", "sky.fits.gz":
        assert main(["export", "a.h5", name]) == 0 and "90%" in "".join(capsys.readouterr())
        assert fits.getheader(name, 1)["ORDERING"] == "NUNIQ"
    assert main(["export", "a.h5", "sky.fits"]) == 2


def test_a_result_without_a_sky():
    with pytest.raises(ModelError, match="ra"):
        sky_map(result_of({"x": np.arange(100)}))
