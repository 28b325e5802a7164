"""Every format of strain gives the same segment, and every error in one is named."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import START, compiled, errors
from hypothesis import given
from hypothesis import strategies as st
from strain_files import gwosc_hdf5, gwosc_text

import gwdsl
from gwdsl.io.strain.reader import read_strain
from gwdsl.io.strain.time_series import TimeSeries, joined

RATE = 300  # no power of two
VALUES = np.random.default_rng(0).normal(0, 1e-22, 8 * RATE)
TIMES = START + np.arange(8 * RATE) / RATE
STATED = f", start = {START} s, sampling_frequency = {RATE} Hz"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "mes données 100%").mkdir()
    monkeypatch.chdir(folder)


def model(arguments='"f"', noise=', psd = "aLIGOZeroDetHighPower"'):
    return f"""data H1 = strain({arguments}{noise})
        data network = segment([H1], start = {START + 2} s, duration = 4 s, band = [20 Hz, 140 Hz])
        observe network ~ GaussianNoise()"""


def network(*arguments, **extras):
    return compiled(model(*arguments), **extras)._checked.terms[0].network


def is_right(found):
    passed = {"H1": {"strain": VALUES, "start": START, "sampling_frequency": RATE}}
    return np.allclose(found.data, network(data=passed).data, 1e-12, 0)


def gwpy_series(values=VALUES, name="H1:CALIB_STRAIN", start=START, rate=RATE):
    timeseries = pytest.importorskip("gwpy.timeseries")
    return timeseries.TimeSeries(values, t0=start, sample_rate=rate, name=name, channel=name)


def frames(*series):
    from gwpy.timeseries import TimeSeriesDict

    both = TimeSeriesDict({each.name: each for each in series})
    both.write("f.gwf", backend="lalframe", overwrite=True)
    Path("f.gwf").replace("f")


def text(content, encoding="utf-8"):
    Path("f").write_bytes(content.encode(encoding))


def npy(array):
    with open("f", "wb") as file:
        np.save(file, array)


HEADED = gwosc_text(VALUES, START, RATE)
PAIRS = "".join(f"{t:.6f};{x:.16e}\n" for t, x in zip(TIMES, VALUES, strict=True))
WRITERS = {
    "hdf5": lambda: Path("f").write_bytes(gwosc_hdf5(VALUES, START, RATE)),
    "text": lambda: text(HEADED),
    "gzip": lambda: Path("f").write_bytes(gzip.compress(HEADED.encode())),
    "utf-16": lambda: text(HEADED.replace("\n", "\r\n"), "utf-16"),
    "pasted": lambda: text(HEADED.replace(" ", "\u00a0")),
    "fortran": lambda: text(HEADED.replace("e-", "D-"), "utf-8-sig"),
    "pairs": lambda: text(PAIRS.replace(";", " ")),
    "spreadsheet": lambda: text("Time;Strain\n" + PAIRS.replace(".", ",")),
    "npy": lambda: npy(np.column_stack([TIMES, VALUES])),
    "gwpy": lambda: gwpy_series().write("f", format="hdf5"),
    "gwpy's text": lambda: gwpy_series().write("f", format="txt"),
    "pandas": lambda: pytest.importorskip("pandas").Series(VALUES, TIMES).to_csv("f"),
    "frames": lambda: frames(gwpy_series(), gwpy_series(2 * VALUES, "H1:OTHER")),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_told_by_its_content(kind):
    WRITERS[kind]()
    assert is_right(network())


@pytest.mark.parametrize("kind", ["hdf5", "text", "gzip", "npy", "gwpy", "frames"])
def test_a_truncated_file_is_named_and_nothing_else_is_printed(kind, capfd):
    WRITERS[kind]()
    whole = Path("f").read_bytes()
    for share in (0.02, 0.5, 0.97):
        Path("f").write_bytes(whole[: whole.rfind(b"\n", 0, int(share * len(whole)))])
        assert "cut short" in errors(model())
    assert capfd.readouterr() == ("", "")


def test_what_a_file_does_not_say_the_model_must():
    npy(VALUES)
    assert "does not say when it starts" in errors(model())
    assert is_right(network('"f"' + STATED))
    assert is_right(network('"f"' + STATED, data={"H1": VALUES}))
    assert network('"f", detector = "V1"' + STATED).array.names == ("V1",)


@pytest.mark.parametrize(
    "stated", ['detector = "L1"', 'channel = "L1:A"', "start = 5 s", "sampling_frequency = 1 kHz"]
)
def test_the_model_may_not_contradict_a_file(stated):
    text(HEADED)
    assert is_right(network('"f"' + STATED)) and ", not " in errors(model(f'"f", {stated}'))


def test_a_gwpy_series_names_its_detector():
    found = network(data={"H1": gwpy_series(name="L1:STRAIN")})
    assert is_right(found) and found.array.names == ("L1",)


def test_channels():
    frames(gwpy_series(2 * VALUES), gwpy_series(name="H1:CALIB_STRAIN_CLEAN"))
    assert "2 channels that may be strain" in errors(model())
    assert "did you mean H1:CALIB_STRAIN_CLEAN" in errors(
        model('"f", channel = "H1:CALIB_STRAIN_CLEEN"')
    )
    assert is_right(network('"f", channel = "H1:CALIB_STRAIN_CLEAN"'))


@pytest.mark.parametrize(
    "write, words",
    [
        (lambda: npy(np.column_stack([TIMES, VALUES])[np.r_[:900, 905:2400]]), "are uneven"),
        (lambda: npy(np.column_stack([VALUES[0] + 0 * TIMES, TIMES])), "do not rise"),
        (lambda: npy(np.array([[0, 1], [1e-320, 1]])), "do not rise"),
        (lambda: npy(np.zeros((5, 3))), "has the shape (5, 3)"),
        (lambda: npy(np.array([print])), "real numbers"),
        (lambda: text(HEADED.replace(f"{VALUES[900]:.16e}", "nan"), "utf-16"), "no valid strain"),
        (lambda: text(HEADED.replace(f"{VALUES[900]:.16e}", "oops")), "line 904"),
        (lambda: h5py.File("f", "w").close(), "holds no strain"),
        (lambda: text(""), "holds no rows"),
        (lambda: None, "there is no file"),
    ],
    ids=range(10),
)
def test_errors_name_their_cause(write, words):
    write()
    assert words in errors(model())


def test_a_file_that_expands_too_far_is_refused(monkeypatch):
    WRITERS["gzip"]()
    monkeypatch.setattr("gwdsl.text._MAX_UNZIPPED", len(HEADED))
    assert is_right(network())
    monkeypatch.setattr("gwdsl.text._MAX_UNZIPPED", len(HEADED) - 1)
    assert "expands to over" in errors(model())


def part(name, begin, end, scale=1, offset=0, **more):
    values = scale * VALUES[begin * RATE : end * RATE]
    Path(name).write_bytes(gwosc_hdf5(values, START + begin + offset, RATE, **more))


def test_files_join():
    part("b", 0, 3)
    part("a", 3, 6)
    part("c", 7, 8)
    assert is_right(network('["a", "b"]')) and is_right(network('"*"'))
    assert len(compiled(model('"*"'))._checked.data_hashes) == 3
    for changes, words in [
        ({"begin": 4}, "no valid strain at 1000000003.000"),
        ({"begin": 2, "scale": 2}, "with other strain"),
        ({"offset": 0.5 / RATE}, "fall between"),
        ({"offset": 10**7}, "only those around the segment"),
        ({"detector": "L1"}, "one detector"),
        ({"quality": 0}, "fails the quality flags DATA, CBC_CAT1"),
    ]:
        part("a", **{"begin": 3, "end": 6} | changes)
        assert words in errors(model('["a", "b"]'))


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 20)), min_size=1, max_size=5))
def test_any_pieces_of_a_series_join_to_their_union(pieces):
    parts = {str(p): TimeSeries("H1", TIMES[p[0]], RATE, VALUES[p[0] : sum(p)]) for p in pieces}
    covered = sorted({i for first, count in pieces for i in range(first, first + count)})
    whole = joined(parts)
    assert whole.start == TIMES[covered[0]] and len(whole.values) == covered[-1] - covered[0] + 1
    assert np.array_equal(whole.values[~np.isnan(whole.values)], VALUES[covered])


@pytest.mark.parametrize("second", [1, 2, 5, 6])
@pytest.mark.parametrize("kind", ["hdf5", "frames"])
def test_a_flag_counts_inside_the_segment(kind, second):
    quality = np.where(np.arange(8) == second, 127 - 4, 127).astype(np.int32)
    if kind == "hdf5":
        part("f", 0, 8, quality=quality)
    else:
        frames(gwpy_series(), gwpy_series(quality, "H1:GWOSC-4KHZ_R1_DQMASK", rate=1))
    if 2 <= second < 6:
        found = errors(model())
        assert f"CBC_CAT2 within the segment, as from {START + second} to" in found
        assert 'ignore = ["CBC_CAT2"]' in found
    assert is_right(network('"f"' + ', ignore = ["CBC_CAT2"]' * (2 <= second < 6)))


def test_only_transient_injections_count():
    part("f", 0, 8, injections=7)
    assert is_right(network())
    part("f", 0, 8, injections=30)
    assert "NO_CBC_HW_INJ" in errors(model())


def test_the_noise_is_not_estimated_from_flagged_strain():
    values = np.random.default_rng(1).normal(0, 1e-22, 100 * RATE)
    bad = np.arange(100) >= 40
    Path("f").write_bytes(gwosc_hdf5(values, START, RATE, quality=np.where(bad, 1, 127)))
    Path("g").write_bytes(gwosc_hdf5(values[: 40 * RATE], START, RATE))
    assert np.array_equal(network('"f"', "").psd, network('"g"', "").psd)


@pytest.mark.slow(ci=True)
def test_real_frames_and_hdf5_give_one_likelihood(cases, public):
    name = "H-H1_LOSC_4_V2-1126259446-32"
    with h5py.File(public / "strain" / f"{name}.hdf5") as file:
        expected = file["strain/Strain"][()]
    found = read_strain(public / "formats" / f"{name}.gwf")
    assert found[1:] == ("H1", 1126259446, 4096, (), True) and np.array_equal(
        found.values, expected
    )

    common = (cases / "gw150914_common.gw").read_text()
    common = common.replace(f"strain/{name}.hdf5", f"formats/{name}.gwf")
    common = common.replace('"../', f'"{cases}/../').replace('psd = "', f'psd = "{cases}/')
    Path("gw150914_common.gw").write_text(common)
    Path("m.gw").write_text((cases / "gw150914.gw").read_text())
    models = gwdsl.compile("m.gw"), gwdsl.compile(cases / "gw150914.gw")
    assert any(each.endswith(".gwf") for each in models[0]._checked.data_hashes)
    points = models[1].sample_prior(5, seed=0)
    assert np.array_equal(*(each.log_likelihood(points, exact=True) for each in models))


def test_real_text(public):
    found = read_strain(path := public / "formats" / "V-V1_GWOSC_4KHZ_R1-1186741846-32.txt")
    assert found[1:] == ("V1", 1186741846, 4096, (), True)
    assert found.values.tolist() == list(map(float, path.read_text().splitlines()[3:]))
