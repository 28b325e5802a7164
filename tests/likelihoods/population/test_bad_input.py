"""Each error in a catalogue's files is reported, with its location and a hint."""

import numpy as np
import pytest

import gwdsl

MODEL = """
hyper top ~ Uniform(20 Msun, 50 Msun)
population p {
    mass_1_source ~ Uniform(5 Msun, top)
    redshift ~ UniformSourceFrame(0, 1)
}
let stated = column("prior", over = [mass_1_source, redshift])
data events = posteriors("events/*.csv", prior = stated)
data found = injections("found.csv", prior = stated, total = 1000, time = 1 yr)
observe events ~ Catalog(p, max_variance = inf)
selection found
"""
HEADER = "mass_1_source,redshift,prior\n"
FIRST, SECOND = HEADER + "10,0.1,1\n12,0.2,2\n", HEADER + "15,0.3,1\n18,0.2,0.5\n"
FILES = {
    "model.gw": MODEL,
    "events/GW150914.csv": FIRST,
    "events/b.csv": SECOND,
    "found.csv": HEADER + "6,0.1,1\n19,0.5,1\n44,0.9,1\n",
}


def compile_with(folder, changes):
    for name, text in (FILES | changes).items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_bytes(text.encode())
    return gwdsl.compile(folder / "model.gw")


def event(text):
    return {"events/b.csv": text}


def model(old, new):
    assert old in MODEL
    return {"model.gw": MODEL.replace(old, new)}


ERRORS = {
    "an empty glob": (model("events/*", "event/*"), "no file matches", "event/*.csv"),
    "a missing column": (event(SECOND.replace("redshift", "z")), "b.csv has no column redshift"),
    "an ambiguous column": (event("redshift," + HEADER + "0.2,15,0.3,1\n"), "b.csv", "redshift"),
    "ambiguous weights": (event("weight,log_weight," + HEADER + "1,0,15,0.3,1\n"), "choose one"),
    "a NaN": (event(SECOND.replace("0.2", "nan")), "b.csv, line 3", "redshift"),
    "a NaN injection": ({"found.csv": HEADER + "6,0.1,NaN\n"}, "found.csv, line 2", "prior"),
    "no samples": (event(HEADER), "b.csv"),
    "a zero prior": (event(SECOND.replace("0.5", "0")), "b.csv, line 3", "prior is zero"),
    "a negative redshift": (event(SECOND.replace("0.3", "-0.3")), "b.csv, line 2", "redshift"),
    "a negative weight": (event("weight," + HEADER + "-1,15,0.3,1\n"), "b.csv, line 2", "weight"),
    "an outlier": (event(HEADER + "70,0.3,1\n80,0.2,1\n"), "can explain", "b.csv", "70 to 80"),
    "no total": (model("total = 1000, ", ""), "found.csv", "add total"),
    "too small a total": (model("1000", "2"), "found.csv has 3 found"),
    "no time": (model(", time = 1 yr", ""), "how long the search ran"),
    "no prior": (model('csv", prior = stated)', 'csv")'), "prior of the samples", "not stated"),
    "no selection": (model("selection found", ""), "needs a selection"),
    "a copy": ({"events/c.csv": HEADER + "18,0.2,0.5\n15,0.3,1\n"}, "b.csv and", "same samples"),
    "one name": ({"events/GW150914_v2.csv": HEADER + "11,0.1,1\n"}, "same event", "one name"),
    "listed twice": (model("observe events", "observe events + events"), "same event"),
    "a prior over too little": (
        model("    redshift ~", "    a_1 ~ Uniform(0, 1)\n    redshift ~"),
        "state the prior over a_1",
    ),
    "a p_det above one": (model("selection found", "selection 2 - redshift"), "from 0 to 1"),
    "a cosmology that is not stated": (
        {"model.gw": MODEL + "hyper Om0 ~ Uniform(0.1, 0.5)\n"
         "cosmology FlatLambdaCDM(70 km s^-1 Mpc^-1, Om0)"},
        "cosmology = Planck15",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_is_reported(name, tmp_path):
    changes, *words = ERRORS[name]
    with pytest.raises(gwdsl.ModelError) as caught:
        compile_with(tmp_path, changes)
    print(caught.value)
    assert all(word in str(caught.value) for word in words), str(caught.value)
    assert all(each.hint and each.place for each in caught.value.diagnostics)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + SECOND.replace("\n", "\r\n"),
        SECOND.replace(",", "\t") + "\n\n",
        "# " + SECOND.replace(",", "  "),
        "prior,note,redshift,mass_1_source\n1,nan,0.3,15\n0.5,x,0.2,18",
    ],
)
def test_a_file_as_people_save_it(text, tmp_path):
    clean, saved = (compile_with(tmp_path, each) for each in ({}, event(text)))
    assert np.isfinite(expected := clean.log_likelihood({"top": 30}, exact=True))
    assert saved.log_likelihood({"top": 30}, exact=True) == expected


@pytest.mark.slow(ci=True)
def test_a_cut_that_leaves_nothing_is_named(tmp_path):
    with pytest.raises(gwdsl.RunError, match="max_variance = 0.001"):
        compile_with(tmp_path, model("= inf", "= 0.001")).run(seed=1)
