"""Other tools open gwdsl's exports, and gwdsl summarizes, plots and compares their results."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made import result_of

import gwdsl
from gwdsl.cli.main import main

rng = np.random.default_rng(0)
COLUMNS = {
    "mass_1": rng.uniform(30, 40, 500),
    "mass_2": rng.uniform(20, 30, 500),
    "x[0]": rng.normal(size=500),
    "x[1]": rng.normal(size=500),
    "log_likelihood": rng.normal(-5, 1, 500),
}
OWN = result_of(
    COLUMNS,
    parameter_names=list(COLUMNS)[:4],
    units=dict.fromkeys(COLUMNS, "") | {"mass_1": "Msun", "mass_2": "Msun"},
    injected={"mass_1": 33.0},
    log_noise_evidence=-30.0,
)


@pytest.fixture(autouse=True)
def gw(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    OWN.save("own.h5")
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.slow(ci=True)
def test_bilby_pesummary_and_arviz_open_the_exports(gw, peer):
    replace(OWN, log_evidence=None, log_evidence_error=None, injected={}).save("chain.h5")
    for line in "own.h5 a.json --bilby", "chain.h5 b.json --bilby", "own.h5 a.nc":
        assert gw(f"export {line}")[0] == 0
    peer("""if 1:
        import arviz, bilby, json, numpy
        from pesummary.io import read
        result, summary = bilby.read_in_result("a.json"), read("a.json")
        data = arviz.from_netcdf("a.nc")
        assert numpy.isnan(bilby.read_in_result("b.json").log_evidence)
        assert type(summary).__name__ == type(read("b.json")).__name__ == "Bilby"
        result.plot_corner(filename="corner.png", dpi=30)
        result.save_to_file(filename="again.hdf5", extension="hdf5", outdir=".")
        assert "x[1]" in arviz.summary(data, kind="stats").index
        json.dump({
            "samples": [list(result.posterior["x[1]"]), summary.samples_dict["x[1]"].tolist(),
                        data.posterior["x"].values[0, :, 1].tolist()],
            "evidences": [result.log_evidence, summary.extra_kwargs["sampler"]["ln_evidence"],
                          data.posterior.attrs["log_evidence"]],
            "more": [result.log_bayes_factor, result.injection_parameters["mass_1"]],
        }, open("seen.json", "w"))""")
    seen = json.loads(Path("seen.json").read_text())
    assert seen == {
        "samples": [COLUMNS["x[1]"].tolist()] * 3,
        "evidences": [-10] * 3,
        "more": [20, 33],
    }
    again = gwdsl.read("again.hdf5")
    assert (again.log_bayes_factor, again.injected) == (20, OWN.injected)
    assert again.parameter_names == OWN.parameter_names


@pytest.mark.parametrize(
    "name, line", [("__prior__", "a.json --bilby"), ("draw", "a.nc"), ("a b", "a.nc")]
)
def test_a_name_that_the_other_tool_would_misread(gw, name, line):
    result_of({name: np.arange(9)}).save("odd.h5")
    status, _, errors = gw(f"export odd.h5 {line}")
    assert status == 2 and name in errors and not list(Path().glob("a.*"))


def test_summary_plot_and_compare(gw):
    gw("export own.h5 theirs.json --bilby")
    status, out, errors = gw("summary theirs.json --json")
    found, own = json.loads(out), OWN.summary()
    assert status == 0 and "cannot tell whether they have converged" in errors
    assert (
        found["log_bayes_factor"] == 20 and found["parameters"]["x[0]"] == own["parameters"]["x[0]"]
    )
    ratio = np.median(COLUMNS["mass_2"] / COLUMNS["mass_1"])
    assert found["parameters"]["mass_ratio"]["median"] == pytest.approx(ratio, abs=1e-3)
    assert gw("plot own.h5 theirs.json --parameters mass_1 -o both.png")[0] == 0

    status, _, errors = gw("compare own.h5 theirs.json")
    assert status == 2 and "--same-data" in errors
    pair, *_ = json.loads(gw("compare own.h5 theirs.json --same-data --json")[1])["comparisons"]
    assert pair["log_bayes_factor"] == 0 == pair["jensen_shannon"]["mass_1"]
    replace(OWN, log_noise_evidence=-31.0).save("other.h5")
    assert "different data" in gw("compare other.h5 theirs.json --same-data")[2]


def test_an_evidence_without_an_error_is_not_called_exact(gw):
    replace(OWN, log_evidence_error=None).save("bare.h5")
    gw("export bare.h5 theirs.json --bilby")
    assert "ln Z = -10.00\n" in gw("summary theirs.json")[1]
    assert "theirs.json states no error" in gw("compare own.h5 theirs.json --same-data")[2]


def test_an_export_keeps_its_warnings(gw):
    replace(OWN, converged=False, warnings=["too few"]).save("bad.h5")
    gw("export bad.h5 bad.json --bilby")
    assert "HAS NOT CONVERGED" in (shown := gw("summary bad.json")[2]) and "too few" in shown


def test_a_table_with_weights_a_note_and_a_gap():
    rows = "".join(f"{m};{w};n{m};{'' if m == 2 else 0}\n" for m, w in [(1, 1), (2, 0), (3, 3)])
    Path("t.csv").write_text("Mass 1;Weight;note;y\n" + rows, "utf-8-sig")
    result = gwdsl.read("t.csv")
    assert result.weights.tolist() == [0.25, 0, 0.75] and result.units == {"mass_1": "Msun"}
    assert "y is left out: t.csv, line 3" in result.warnings[-1]


def test_what_needs_a_model_refuses_it(gw):
    gw("export own.h5 t.csv")
    foreign, model = gwdsl.read("t.csv"), gwdsl.compile(source="param a ~ Normal(0, 1)")
    for use in lambda: model.reweight(foreign), lambda: gwdsl.report(foreign, "r.html"):
        with pytest.raises(gwdsl.ModelError, match="takes a result of gwdsl"):
            use()


@pytest.mark.parametrize(
    "pattern, more, name",
    [
        ("GW170608*", "", "chirp_mass"),
        ("*EXTRACT*", "", "chirp_mass_source"),
        ("SYNTHETIC*", "--analysis fake-pe", "mass_1"),
        ("SIMULATED*", "", "luminosity_distance"),
        ("lalinference*", "", "lambda_tilde"),
    ],
)
def test_real_files(gw, public, pattern, more, name):
    (path,) = (public / "formats").glob(pattern)
    status, out, _ = gw(f"summary {path} {more}")
    assert status == 0 and f"\n{name} " in out
    assert gw(f"plot {path} {more} --parameters {name} -o a.png")[0] == 0


def test_bilbys_ratio_becomes_a_likelihood(public):
    result = gwdsl.read(public / "formats" / "SIMULATED_example_result.json")
    assert result.log_bayes_factor == pytest.approx(7334.334)
    assert 0 < result.samples["log_likelihood"].mean() - result.log_evidence < 20
