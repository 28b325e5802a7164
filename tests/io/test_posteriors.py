"""Other tools' posterior samples arrive under the standard names, in the right frames."""

import gzip
import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from catalogs import STD
from helpers import START, compiled, errors
from numpy.testing import assert_allclose, assert_array_equal
from strain_files import gwosc_hdf5

import gwdsl
from gwdsl.io.posteriors.reader import read_posterior
from gwdsl.io.strain.envelopes import read_envelope
from gwdsl.physics.names import STANDARD

rng = np.random.default_rng(0)
SAMPLES = {
    "mass_1": rng.uniform(30, 40, 50),
    "mass_2": rng.uniform(20, 30, 50),
    "luminosity_distance": rng.uniform(300, 600, 50),
    **{f"a_{i}": rng.random(50) for i in (1, 2)},
    **{f"cos_tilt_{i}": rng.uniform(-1, 1, 50) for i in (1, 2)},
}
M1, M2, DISTANCE, A1, A2, COS1, COS2 = SAMPLES.values()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(arguments='"f"'):
    return f"""{STD}
    hyper slope ~ Uniform(0, 4)
    population p {{
        mass_1_source ~ PowerLaw(-slope, 5 Msun, 90 Msun)
        mass_ratio ~ PowerLaw(1, 0, 1)
        redshift ~ PowerLawRedshift(2, 1.5)
        a_1, a_2 ~ iid(Beta(2, 3))
        cos_tilt_1, cos_tilt_2 ~ iid(Normal(1, 1) in [-1, 1])
    }}
    data events = posteriors({arguments}, prior = euclidean_prior)
    observe events ~ Catalog(p, max_variance = inf)
    selection none"""


def log_likelihood(*arguments, **extras):
    return compiled(model(*arguments), **extras).log_likelihood({"slope": 2}, exact=True)


def records(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def named(names):
    return dict(zip(names.split(), SAMPLES.values(), strict=True))


def hdf5(content, **attributes):
    with h5py.File("f", "w") as file:
        file.update(content)
        file.attrs.update(attributes)


def bilby_json(columns=SAMPLES, **more):
    content = {name: list(x) for name, x in columns.items()}
    content["H1_matched_filter_snr"] = [{"__complex__": True, "real": 1, "imag": 1}] * 50
    return json.dumps({"posterior": {"__dataframe__": True, "content": content}, **more})


def lalinference(columns):
    np.savetxt("f", np.transpose(list(columns.values())), header="\t".join(columns), comments="")


def pycbc(columns, **attributes):
    hdf5({f"samples/{n}": x for n, x in columns.items()}, filetype="posterior_file", **attributes)


GWTC1 = named(
    "m1_detector_frame_Msun m2_detector_frame_Msun luminosity_distance_Mpc spin1 spin2 "
    "costilt1 costilt2"
)
OTHER = records(SAMPLES | {"mass_1": M1 + 5})
WRITERS = {
    "gwtc1": lambda: hdf5({"Overall_posterior": records(GWTC1), "prior": records(GWTC1)[:9]}),
    "pesummary": lambda: hdf5({"C01:A/posterior_samples": records(SAMPLES), "history/by": "x"}),
    "old pesummary": lambda: hdf5(
        {
            "posterior_samples/A/parameter_names": np.array(list(SAMPLES), "S"),
            "posterior_samples/A/samples": np.transpose(list(SAMPLES.values())),
        }
    ),
    "bilby": lambda: Path("f").write_text(bilby_json(), "utf-8-sig"),
    "gzipped": lambda: Path("f").write_bytes(gzip.compress(bilby_json().encode())),
    "lalinference": lambda: lalinference(
        {"logL": M1, "mc": (M1 * M2) ** 0.6 / (M1 + M2) ** 0.2, "q": M2 / M1, "a1": A1, "a2": A2}
        | {"logdistance": np.log(DISTANCE), "tilt1": np.arccos(COS1), "costilt2": COS2}
    ),
    "pycbc": lambda: pycbc(
        {"mass1": M1, "q": M1 / M2, "distance": DISTANCE, "spin1_a": A1, "spin2z": A2 * COS2}
        | {"spin1_polar": np.arccos(COS1)}
        | {f"spin2{n}": x * A2 * np.sqrt(1 - COS2**2) for n, x in {"x": 0.6, "y": -0.8}.items()}
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_one_likelihood(kind):
    WRITERS[kind]()
    assert log_likelihood() == pytest.approx(log_likelihood(data={"f": [SAMPLES]}), abs=1e-9)


@pytest.mark.parametrize("kind", ["gwtc1", "pesummary", "bilby", "gzipped", "pycbc"])
def test_a_truncated_file(kind):
    WRITERS[kind]()
    Path("f").write_bytes(Path("f").read_bytes()[:-900])
    assert "cut short" in errors(model())


def test_no_label_is_guessed():
    hdf5({"C01:A/posterior_samples": OTHER, "C01:B/posterior_samples": records(SAMPLES)})
    assert 'choose "C01:A" or "C01:B", with label' in errors(model())
    assert "has no C01:C" in errors(model('"f", label = "C01:C"'))
    found = log_likelihood('"f", label = ["C01:C", "C01:B", "C01:A"]')
    assert found == log_likelihood(data={"f": [SAMPLES]}) != log_likelihood('"f", label = "C01:A"')


def test_only_the_columns_needed_are_read():
    spare = {"psi": np.full(50, np.nan), "note": np.array([b"x"] * 50)}
    hdf5({"A/posterior_samples": records(SAMPLES | spare)})
    assert np.isfinite(log_likelihood())
    hdf5({"A/posterior_samples": records(SAMPLES | {"a_2": np.where(A2[7] == A2, np.nan, A2)})})
    assert "f, row 7: a_2 is nan" in errors(model())


@pytest.mark.parametrize(
    "write, words",
    [
        (lambda: Path("f").write_bytes(pickle.dumps(SAMPLES)), "is a pickle"),
        (lambda: Path("f").write_text('{"posterior": 1}'), "not a result of bilby"),
        (lambda: hdf5({"x": [1]}), "no posterior samples in a layout"),
        (lambda: hdf5({"A/posterior_samples": OTHER[:0]}), "holds no samples"),
        (lambda: hdf5({"samples/mass1": M1}, filetype="emcee_file"), "raw chains"),
        (
            lambda: Path("f").write_text(
                bilby_json(
                    SAMPLES | {"luminosity_distance": [900.0] * 50},
                    meta_data={"likelihood": {"distance_marginalization": True}},
                )
            ),
            "luminosity_distance was marginalized",
        ),
    ],
    ids=range(6),
)
def test_unexpected_content_is_an_error(write, words):
    write()
    assert words in errors(model())


def test_nothing_follows_from_a_distance_that_bilby_did_not_draw():
    more = {"luminosity_distance": [900.0] * 50, "redshift": [0.2] * 50, "mass_1_source": M1 / 1.2}
    flags = {"likelihood": {"distance_marginalization": True}}
    Path("f").write_text(bilby_json(SAMPLES | more, meta_data=flags))
    result = gwdsl.read("f")
    assert "mass_1" in result.samples and not more.keys() & result.samples.keys()


@pytest.mark.parametrize("second", ["mass2", "q"])
def test_pycbcs_bodies_are_put_in_order(second):
    turned = np.arange(50) % 2 == 0
    (m1, m2), (c1, c2) = (np.where(turned, x[::-1], x) for x in np.array([[M1, M2], [COS1, COS2]]))
    masses = {"mass1": m1, "mass2": m2} if second == "mass2" else {"mtotal": M1 + M2, "q": m1 / m2}
    pycbc(masses | {"spin1z": c1, "spin2z": c2, "coa_phase": A1})
    found = gwdsl.read("f").weighted_samples
    for name, x in {
        "mass_1": M1,
        "mass_2": M2,
        "chi_1": COS1,
        "phase": A1 + np.pi * turned,
    }.items():
        assert_allclose(found[name], x)


def test_what_gwdsl_read_serves_as_an_event():
    WRITERS["gwtc1"]()
    assert log_likelihood(data={"f": [gwdsl.read("f")]}) == pytest.approx(log_likelihood())


def standard(found):
    return {name for name in STANDARD if found.has(name)}


def test_lalinferences_spins_without_tilts_are_aligned_components():
    lalinference({"logl": M1, "m1": M1, "a1": COS1})
    assert standard(found := read_posterior(Path("f"))) == {"mass_1", "chi_1"}
    assert_allclose(found.read("chi_1"), COS1)


@pytest.mark.parametrize(
    "origin, names",
    [("mass1", {"mass_1"}), ("srcmass1", {"mass_1_source"}), ("mass1/(1+redshift)", set())],
)
def test_pycbcs_frame_is_read_from_what_it_renamed(origin, names):
    pycbc({"mass1": M1, "inclination": A1}, remapped_params=[[origin, "mass1"]])
    assert standard(read_posterior(Path("f"))) == {*names, "theta_jn"}


def feather(columns):
    pytest.importorskip("pyarrow")
    pytest.importorskip("pandas").DataFrame(columns).to_feather("f")  # as cogwheel saves them


def test_cogwheels_samples_keep_their_weights_and_gain_standard_names():
    spins = {}
    for body, size, cosine in (1, A1, COS1), (2, A2, COS2):
        across = size * np.sqrt(1 - cosine**2)
        spins |= {f"s{body}z": size * cosine, f"s{body}x_n": 0.6 * across}
        spins |= {f"s{body}y_n": -0.8 * across}
    own = {"m1": M1, "m2": M2, "d_luminosity": DISTANCE, "iota": A2, "weights": A1}
    feather(own | spins)
    expected = log_likelihood(data={"f": [SAMPLES | {"weights": A1}]})
    assert (
        log_likelihood()
        == pytest.approx(expected, abs=1e-9)
        != log_likelihood(data={"f": [SAMPLES]})
    )
    assert "theta_jn" not in gwdsl.read("f").samples
    feather(own)
    assert_array_equal((result := gwdsl.read("f")).weighted_samples["theta_jn"], A2)
    assert_allclose(result.weights, A1 / A1.sum())


def test_a_feather_file_with_a_gap_or_cut_short():
    feather(SAMPLES | {"a_2": [None, *A2[1:]]})
    assert "f, row 0: a_2 is nan" in errors(model())
    Path("f").write_bytes(Path("f").read_bytes()[:-900])
    assert "cut short" in errors(model())


def test_real_gwtc1(public):
    path = public / "formats" / "GW170608_GWTC-1.hdf5"
    names = "cos_theta_jn luminosity_distance ra dec mass_1 mass_2 a_1 a_2 cos_tilt_1 cos_tilt_2"
    with h5py.File(path) as file:
        for labels, dataset in ((), "Overall_posterior"), (["prior"], "prior"):
            found = read_posterior(path, labels)
            assert_array_equal(
                [*map(found.read, names.split())], np.transpose(file[dataset][()].tolist())
            )
    assert np.isfinite(log_likelihood(f'"{path}"'))


def test_real_pycbc(public):
    (path,) = (public / "formats").glob("*EXTRACT_POSTERIOR*")
    found = read_posterior(path)
    with h5py.File(path) as file:
        assert_array_equal(found.read("mass_1_source"), file["samples/mass1"])
    read, (m1, m2) = found.read, (found.read(f"mass_{i}_source") for i in "12")
    chi_1, chi_2 = (read(f"a_{i}") * np.cos(read(f"tilt_{i}")) for i in "12")
    assert_allclose((m1 * chi_1 + m2 * chi_2) / (m1 + m2), read("chi_eff"), atol=1e-12)
    assert not {"mass_1", "theta_jn"} & standard(found)
    assert abs(read("geocent_time") - 1126259462.42).max() < 0.1


def test_real_lalinference(public):
    found = read_posterior(path := public / "formats" / "lalinference_posterior_samples.dat")
    table, read = np.genfromtxt(path, names=True), found.read
    for own, name in {"m1": "mass_1", "time": "geocent_time", "lambdat": "lambda_tilde"}.items():
        assert_array_equal(read(name), table[own])
    assert_allclose(
        read("mass_2_source") * (1 + read("redshift")), read("mass_1") * read("mass_ratio")
    )
    assert_allclose(np.cos(read("theta_jn")), read("cos_theta_jn"))


def test_real_pesummary(public):
    path = public / "formats" / "SYNTHETIC_asimov_posterior_samples.h5"
    with pytest.raises(gwdsl.ModelError, match="holds 3 analyses"):
        read_posterior(path)
    found = read_posterior(path, ["fake-pe-2"])
    with h5py.File(path) as file:
        for own, name in {"mass_1": "mass_1", "spin_2z": "chi_2", "psi": "psi"}.items():
            assert_array_equal(found.read(name), file["fake-pe-2/posterior_samples"][own])


def test_real_bilby(public):
    found = read_posterior(path := public / "formats" / "SIMULATED_example_result.json")
    result = json.loads(path.read_text())
    columns = [found.read(name) for name in result["search_parameter_keys"]]
    assert_array_equal(np.transpose(columns), result["samples"]["content"])


FLAT = np.array([[0.0, 1e-46], [512, 1e-46]])
ENVELOPE = np.array([[f, 1.03, 0.04, 0.95, -0.03, 1.05, 0.06] for f in (10, 30, 100, 512)])


def psd_in(arguments):
    Path("strain").write_bytes(gwosc_hdf5(np.zeros(8 * 256), START, 256, "L1"))
    return f"""data d = segment(strain("strain", {arguments}), start = {START + 2} s,
        duration = 4 s, band = [20 Hz, 99 Hz])\nobserve d ~ GaussianNoise()"""


def psd(arguments):
    return compiled(psd_in(arguments))._checked.terms[0].network.psd


@pytest.mark.parametrize(
    "name, keyword",
    [
        ("GW150914_H1_ASD.txt", "asd"),
        ("GW150914_L1_ASD.txt", "asd"),
        ("GW190412_H1_psd.dat", "psd"),
    ],
)
def test_real_spectra(public, name, keyword):
    frequency, values = np.loadtxt(path := public / "formats" / name).T
    expected = values[(frequency >= 20) & (frequency <= 99) & (frequency % 0.25 == 0)]
    assert_allclose(psd(f'{keyword} = "{path}"')[0], expected ** (1 + (keyword == "asd")))
    other = {"asd": "psd", "psd": "asd"}[keyword]
    assert f"pass it as {keyword}" in errors(psd_in(f'{other} = "{path}"'))


@pytest.mark.parametrize("detector", ["H1", "L1"])
def test_real_envelopes(public, detector):
    path = public / "formats" / f"GW150914_{detector}_CalEnv.txt"
    assert_array_equal(read_envelope(path), np.loadtxt(path))


def test_a_psd_in_a_metafile_is_that_of_the_detector_and_the_label():
    content = {f"{label}/posterior_samples": OTHER for label in "ABC"}
    hdf5(content)
    assert "holds no psds" in errors(psd_in('psd = "f"'))
    hdf5(content := content | {"A/psds/H1": FLAT})
    assert "for H1, and not for L1" in errors(psd_in('psd = "f"'))
    hdf5(content := content | {f"{label}/psds/L1": FLAT * [1, 2] for label in "AB"})
    assert_allclose(psd('psd = "f"'), 2e-46)
    hdf5(content | {"C/psds/L1": FLAT * [1, 3]})
    assert "holds 3 analyses" in errors(psd_in('psd = "f"'))
    assert_allclose(psd('psd = "f", label = "C"'), 3e-46)


def test_spectra_that_lal_and_gwpy_write():
    import lal

    series = pytest.importorskip("lal.series")
    utils = pytest.importorskip("igwn_ligolw.utils")
    frequencies, spectra = np.arange(10, 130, 0.25), {}
    for site, scale in ("H1", 5), ("L1", 1):
        spectra[site] = lal.CreateREAL8FrequencySeries("psd", 0, 10, 0.25, "s", len(frequencies))
        spectra[site].data.data = scale * 1e-48 * frequencies
    utils.write_filename(series.make_psd_xmldoc(spectra), "psd.xml.gz")
    theirs = pytest.importorskip("gwpy.frequencyseries").FrequencySeries.from_lal(spectra["L1"])
    for name in "psd.txt", "psd.csv":
        theirs.write(name)
    for name in "psd.xml.gz", "psd.txt", "psd.csv":
        assert_allclose(psd(f'psd = "{name}"')[0], 1e-48 * np.arange(20, 99.1, 0.25))


@pytest.mark.slow(ci=True)
def test_files_that_bilby_and_pesummary_write(peer):
    np.savez("given", **SAMPLES)
    np.savetxt("envelope.txt", ENVELOPE)
    peer("""if 1:
        import bilby, numpy, pandas
        from pesummary.cli import summarycombine
        from pesummary.io import write
        table = pandas.DataFrame(dict(numpy.load("given.npz")))
        result = bilby.result.Result(
            "bilby", ".", posterior=table, search_parameter_keys=list(table),
            priors={name: bilby.prior.Uniform(-1, 999) for name in table},
            meta_data={"likelihood": {"distance_marginalization": True}})
        for ending in "json", "hdf5":
            result.save_to_file(extension=ending)
        result.save_posterior_samples()
        site = bilby.gw.detector.get_empty_interferometer("L1")
        site.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=numpy.array([0, 512]), psd_array=numpy.full(2, 1e-46))
        site.set_strain_data_from_zero_noise(512, 4)
        site.save_data(".")
        numpy.savetxt("psd.txt", [[f, 1e-46] for f in range(0, 513, 64)])
        for form in "csv", "dat":
            write(list(table), table.to_numpy(), file_format=form, filename="plain." + form)
        # The command itself, since it decides where and how an envelope is stored.
        summarycombine.main(
            "--webdir one --labels C01:A --samples plain.dat --gw --no_conversion "
            "--psd L1:psd.txt --calibration L1:envelope.txt".split())
        for part in 0, 1:
            table[25 * part :][:25].to_csv(f"{part}.dat", sep=" ", index=False)
        summarycombine.main("--webdir chains --mcmc_samples --samples 0.dat 1.dat".split())""")
    meta, chains = (f"{folder}/samples/posterior_samples.h5" for folder in ("one", "chains"))
    expected = log_likelihood(data={"f": [SAMPLES]})
    bilbys = "bilby_result.json", "bilby_result.hdf5", "bilby_posterior_samples.dat"
    for name in *bilbys, "plain.csv", "plain.dat", meta, chains:
        assert log_likelihood(f'"{name}"') == pytest.approx(expected, abs=1e-9), name
    assert_allclose(psd(f'psd = "{meta}"'), 1e-46)
    assert_allclose(psd('asd = "L1_asd.dat"'), 1e-46)
    assert_array_equal(read_envelope(Path(meta), "L1"), ENVELOPE)
    with h5py.File(meta, "r+") as file:
        del file["C01:A/priors/calibration_raw"]
    assert_allclose(read_envelope(Path(meta), "L1"), ENVELOPE)
