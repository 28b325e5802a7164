"""One set of injections, in each layout of the LVK's releases, gives one detectable fraction."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from catalogs import STD, columns_at
from helpers import compiled, errors

import gwdsl
from gwdsl.cli.main import main
from gwdsl.io.injections import COORDINATES, LOG_DENSITY, read_release

COUNT, TOTAL, YEAR = 3000, 50_000, 365.25 * 86400
rng = np.random.default_rng(0)
M1, Z = rng.uniform(5, 60, COUNT), rng.uniform(0, 1, COUNT)
M2, WEIGHTS = rng.uniform(0, M1), rng.uniform(0.5, 2, COUNT)
# Magnitudes go as 2a, and cosines as (2 + cos)/4, so that no Jacobian cancels by luck.
A, COS = np.sqrt(rng.random((2, COUNT))), np.sqrt(1 + 8 * rng.random((2, COUNT))) - 2
SIN, AZIMUTH = np.sqrt(1 - COS**2), rng.uniform(0, 2 * np.pi, (2, COUNT))
MASSES, SPINS = 1 / (55 * M1), 2 * A * (2 + COS) / 4
FARS, SNR = 10 ** rng.uniform(-2, 3, (2, COUNT)), rng.uniform(5, 15, COUNT)
EARLY = rng.random(COUNT) < 0.3
FARS[:, EARLY] = np.inf
TIMES = 1.3e9 + np.arange(COUNT)

JOINT = "lnpdraw_mass1_source_mass2_source_redshift"
SOURCES = {"mass1_source": M1, "mass2_source": M2, "redshift": Z}
AXES = {"x": A * SIN * np.cos(AZIMUTH), "y": A * SIN * np.sin(AZIMUTH), "z": A * COS}
ANGLES = {"magnitude": A, "polar_angle": np.arccos(COS), "azimuthal_angle": AZIMUTH}
CARTESIAN, POLAR = (
    {f"spin{i + 1}{mark}{name}": x[i] for i in (0, 1) for name, x in parts.items()}
    for mark, parts in (("", AXES), ("_", ANGLES))
)
IN_CARTESIAN = MASSES * (SPINS / (2 * np.pi * A**2)).prod(0)
O4 = {
    "gstlal_far": FARS[0],
    "cwb-bbh_far": FARS[1],
    "semianalytic_observed_phase_maximized_snr_net": SNR * EARLY,
    "weights": WEIGHTS,
    "time_geocenter": TIMES,
    **SOURCES,
}
LAYOUTS = {
    "o3": {
        **SOURCES,
        **CARTESIAN,
        "sampling_pdf": IN_CARTESIAN,
        "mixture_weight": WEIGHTS,
        "ifar_gstlal": 1 / FARS[0],
        "ifar_cwb": 1 / FARS[1],
        "optimal_snr_net": SNR,
        "gps_time": TIMES,
        "name": np.where(EARLY, b"o2", b"o3"),
    },
    "cartesian": {**O4, **CARTESIAN, "_".join([JOINT, *CARTESIAN]): np.log(IN_CARTESIAN)},
    "polar": {
        **O4,
        **POLAR,
        "_".join([JOINT, *POLAR]): np.log(MASSES * (SPINS * SIN / (2 * np.pi)).prod(0)),
    },
    "factored": {
        **{"z" if name == "redshift" else name: x for name, x in O4.items()},
        **CARTESIAN,
        "lnpdraw_mass1_source": np.full(COUNT, -np.log(55)),
        "lnpdraw_mass2_source_GIVEN_mass1_source": -np.log(M1),
        "lnpdraw_z": np.zeros(COUNT),
        **{f"lnpdraw_spin{i + 1}_magnitude": np.log(2 * A[i]) for i in (0, 1)},
        **{f"lnpdraw_spin{i + 1}_polar_angle": np.log(SIN[i] * (2 + COS[i]) / 4) for i in (0, 1)},
    },
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(layout, path="f", without=(), **changes):
    columns = {name: x for name, x in LAYOUTS[layout].items() if name not in without}
    with h5py.File(path, "w") as file:
        if layout == "o3":
            for name, x in columns.items():
                file[f"injections/{name}"] = x
            facts, time = file["injections"].attrs, "analysis_time_s"
        else:
            file["events"] = np.rec.fromarrays(list(columns.values()), names=list(columns))
            facts, time = file.attrs, "total_analysis_time"
            facts["searches"] = ["gstlal", "cwb-bbh"]
        facts.update({"total_generated": TOTAL, time: 2 * YEAR} | changes)


def model(arguments=""):
    return f"""{STD}
    hyper top ~ Uniform(40 Msun, 55 Msun)
    population p {{
        mass_1_source ~ Uniform(10 Msun, top)
        mass_ratio ~ PowerLaw(1, 0, 1)
        redshift ~ Uniform(0, 0.9)
        a_1, a_2 ~ iid(Beta(2, 2))
        cos_tilt_1, cos_tilt_2 ~ iid(Uniform(-1, 1))
    }}
    data events = posteriors(prior = euclidean_prior)
    observe events ~ Catalog(p, max_variance = inf)
    selection injections("f"{arguments})"""


EVENTS = {"events": [dict(zip(COORDINATES, [M1, M2, Z, *A, *COS], strict=True))]}


def fraction(arguments=""):
    found = columns_at(compiled(model(arguments), data=EVENTS), exact=True, top=50)
    return found["detectable_fraction"]


def by_hand(far=1, snr=10, weights=WEIGHTS):
    found = np.where(EARLY, snr < SNR, FARS.min(0) < far)
    inside = (M1 > 10) & (M1 < 50) & (Z < 0.9)
    density = inside / 40 * 2 * M2 / M1**2 / 0.9 * (6 * A * (1 - A) / 2).prod(0)
    return np.sum(found * weights * density / (MASSES * SPINS.prod(0))) / TOTAL


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_detectable_fraction(layout):
    write(layout)
    assert fraction() == pytest.approx(by_hand(), rel=1e-7)


@pytest.mark.parametrize("layout", ["o3", "polar"])
def test_thresholds_and_the_switch_for_weights(layout):
    write(layout)
    found = fraction(", far = 0.25 yr^-1, snr = 12, weights = false")
    assert found == pytest.approx(by_hand(0.25, 12, 1), rel=1e-7)


@pytest.mark.parametrize("layout", ["o3", "polar"])
def test_injections_outside_a_span_of_time_count_as_missed(layout, tmp_path):
    write(layout)
    inside = (TIMES[500] <= TIMES) & (TIMES[2000] > TIMES)
    found = fraction(f", during = [{TIMES[500]} s, {TIMES[2000]} s]")
    assert found == pytest.approx(by_hand(weights=WEIGHTS * inside), rel=1e-7)
    assert read_release(tmp_path / "f", 1, 10, (TIMES[500], TIMES[2000])).time == 2 * YEAR


def test_an_injection_with_no_far_or_snr_gets_a_warning(tmp_path):
    write("o3")
    found, warnings = read_release(tmp_path / "f", 1, 10).found.rows, []
    first, second = found[(FARS[1, found] < 1) & ~EARLY[found]][:2]
    with h5py.File("f", "r+") as file:
        file["injections/ifar_gstlal"][[first, second]] = np.nan
        file["injections/ifar_cwb"][second] = np.nan
    now = read_release(tmp_path / "f", 1, 10, warn=lambda said, _: warnings.append(said))
    assert {*found} - {*now.found.rows} == {second} and f"from row {second}," in warnings[0]
    assert any(
        "count as missed" in each.message for each in compiled(model(), data=EVENTS).warnings
    )


def test_the_time_is_the_files_and_is_never_guessed(tmp_path):
    for layout in LAYOUTS:
        write(layout)
        assert read_release(tmp_path / "f", 1, 10).time == 2 * YEAR
    write("cartesian", total_analysis_time=0)
    assert read_release(tmp_path / "f", 1, 10).time is None
    assert fraction(", time = 1 yr") == pytest.approx(by_hand(), rel=1e-7)


@pytest.mark.parametrize(
    "layout, changes, arguments, words",
    [
        ("o3", {}, ", total = 1e6", "knows its own prior and total"),
        ("o3", {}, ", time = 1 yr", "its own time, 2 yr"),
        ("o3", {}, ", far = 1", "needs its unit"),
        ("o3", {}, ", far = 1e-9 yr^-1, snr = 99", "none of the 3,000"),
        ("o3", {"without": ["ifar_cwb", "ifar_gstlal"]}, "", "no column ifar_*"),
        ("o3", {"without": ["spin1x"]}, "", "no column spin1x"),
        ("o3", {"total_generated": 5}, "", "says that 5 were drawn"),
        ("polar", {"without": ["gstlal_far"]}, "", "no column gstlal_far"),
        ("polar", {"searches": []}, "", "does not list its searches"),
        ("factored", {"without": ["lnpdraw_z"]}, "", "no column lnpdraw_"),
        ("o3", {}, ", during = [2 s, 1 s]", "a later end"),
        ("o3", {}, ", during = [1 s, 2 s]", "widen during"),
        ("o3", {"without": ["gps_time"]}, ", during = [1 s, 2 s]", "no column time_geocenter"),
    ],
    ids=range(13),
)
def test_unexpected_content_is_an_error(layout, changes, arguments, words):
    write(layout, **changes)
    assert words in errors(model(arguments), data=EVENTS)


@pytest.mark.slow(ci=True)
def test_gwpopulations_pipeline_reads_them_alike(peer, tmp_path):
    """It reads neither polar spins nor O3's mixture_weight."""
    layouts = ["o3", "cartesian", "factored"]
    for layout in layouts:
        write(layout, f"{layout}.h5")
    peer(f"""if 1:
        import numpy
        from gwpopulation_pipe.vt_helper import load_injection_data
        for name in {layouts}:
            data = load_injection_data(name + ".h5")
            keys = "mass_1 redshift a_1 cos_tilt_2 prior total_generated analysis_time".split()
            numpy.savez(name, **{{key: getattr(data, key) for key in keys}})""")
    for layout in layouts:
        theirs, ours = np.load(f"{layout}.npz"), read_release(tmp_path / f"{layout}.h5", 1, 10)
        read = ours.found.read
        weights = 1 if layout == "o3" else read("weights")
        expected = {
            "mass_1": read("mass_1_source"),
            **{name: read(name) for name in ("redshift", "a_1", "cos_tilt_2")},
            "prior": np.exp(read(LOG_DENSITY)) * read("mass_1_source") / weights,
            "total_generated": ours.total,
            "analysis_time": ours.time / YEAR,
        }
        for name, values in expected.items():
            np.testing.assert_allclose(theirs[name], values, 1e-9)


def test_a_grid_of_volumes_in_hdf5_is_its_table():
    m1, q = np.meshgrid(np.linspace(3, 100, 9), np.linspace(0, 1, 5))
    with h5py.File("grid", "w") as file:
        file.update(m1=m1, q=q, vt_early_high=m1 * q, linear_calibration=1 + q)
    text = f"""{STD}
    hyper top ~ Uniform(40 Msun, 55 Msun)
    population p {{
        mass_1_source ~ Uniform(10 Msun, top)
        mass_ratio ~ PowerLaw(1, 0, 1)
        redshift ~ PowerLawRedshift(0, 2)
    }}
    data events = posteriors(prior = euclidean_prior)
    observe events ~ Catalog(p, max_variance = inf)
    selection volumes("grid", over = [mass_1_source, mass_ratio], time = 1 yr"""
    table = {"mass_1_source": m1.ravel(), "mass_ratio": q.ravel(), "vt": (m1 * q * (1 + q)).ravel()}
    in_hdf5 = compiled(text + ', column = ["vt_early_high", "linear_calibration"])', data=EVENTS)
    passed = compiled(text + ")", data=EVENTS | {"grid": table})
    assert columns_at(in_hdf5, True, top=50) == pytest.approx(columns_at(passed, True, top=50))


def test_the_worked_model_reads_files_named_as_the_releases_are():
    assert main(["init", "gwtc3"]) == 0
    Path("data").mkdir()
    write("o3", "data/o1+o2+o3_bbhpop_real+semianalytic-LIGO-T2100377-v2.hdf5")
    samples = {"mass_1": M1 * (1 + Z), "mass_2": M2 * (1 + Z), **EVENTS["events"][0]}
    for part, name in enumerate(["2p1-v2-GW150914_095045", "3p0-v1-GW200129_065458"]):
        with h5py.File(f"data/IGWN-GWTC{name}_PEDataRelease_mixed_cosmo.h5", "w") as file:
            columns = [x[part::2] for x in samples.values()]
            file["C01:Mixed/posterior_samples"] = np.rec.fromarrays(columns, names=list(samples))
    model = gwdsl.compile("gwtc3.gw")
    assert len(model.parameter_names) == 13 and len(model._checked.data_hashes) == 3
