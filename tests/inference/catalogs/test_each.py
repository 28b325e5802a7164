"""`--each`: one run for each row of a table."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gwdsl
from gwdsl.errors import RunError
from gwdsl.inference.catalogs import each
from gwdsl.io.tables.records import read_records

MODEL = """
let name = "A"
let y = 1 Msun
let noise = 1 Msun
data extra = table(name + ".csv")
param m ~ Normal(0 Msun, 3 Msun)
observe y ~ Normal(m + extra.offset[0] * 1 Msun, noise)
"""
TABLE = "name,y,noise\nA,1,0.5\nB,-2,1\nC,0.25,2 Msun\n"


@pytest.fixture(autouse=True)
def model(files):
    files(m__gw=MODEL, t__csv=TABLE, **{f"{name}__csv": "offset\n0" for name in "ABC"})


def saved(folder="m_results"):
    return {path.stem: path.read_bytes() for path in Path(folder).glob("*.h5")}


def test_each_row_is_run_and_reported(command):
    status, output, _ = command("run m.gw --each t.csv -o out --seed 1")
    assert status == 0 and saved("out").keys() == {*"ABC"} and output.count(" ok") == 3
    for name, y, noise in ("A", 1, 0.5), ("B", -2, 1), ("C", 0.25, 2):
        result = gwdsl.load(f"out/{name}.h5")
        exact = stats.norm(0, np.hypot(3, noise)).logpdf(y)
        assert abs(result.log_evidence - exact) < 4 * result.log_evidence_error
    assert command("run m.gw --set name=B --set y=-2 --set noise=1 --seed 1")[0] == 0
    assert gwdsl.load("m.h5").log_evidence == gwdsl.load("out/B.h5").log_evidence


def test_only_what_has_changed_runs_again_and_nothing_is_lost(command, files):
    command("run m.gw --each t.csv")
    before = saved()
    files(t__csv=TABLE.replace("-2", "-3"), C__csv="offset\n1")
    status, output, log = command("run m.gw --each t.csv --json")
    assert status == 0 and [x["ran"] for x in json.loads(output)] == [False, True, True]
    assert saved()["A"] == before["A"] and "outdated/B-1.h5" in log
    assert saved("m_results/outdated") == {"B-1": before["B"], "C-1": before["C"]}


def test_a_file_of_another_kind_is_left_alone(command):
    Path("m_results").mkdir()
    Path("m_results/B.h5").write_text("mine")
    status, _, log = command("run m.gw --each t.csv")
    assert status == 2 and "B.h5 already exists" in log and saved() == {"B": b"mine"}


def test_a_failure_loses_no_other_row(command, monkeypatch):
    def start(model, *arguments, **options):
        if model.constants["name"] == "A":
            raise RunError("out of luck")
        return original(model, *arguments, **options)

    original = each.start
    with monkeypatch.context() as patch:
        patch.setattr(each, "start", start)
        status, output, log = command("run m.gw --each t.csv")
    assert status == 1 and "FAILED" in output and "t.csv, line 2 (A): out of luck" in log
    assert saved().keys() == {*"BC"}
    assert command("run m.gw --each t.csv")[2].count("up to date") == 2


@pytest.mark.slow(ci=True)
def test_workers_give_the_same_results(command):
    for workers in (1, 2):
        assert command(f"run m.gw --each t.csv --seed 3 -o w{workers} --workers {workers}")[0] == 0
    for name in "ABC":
        one, two = (gwdsl.load(f"w{workers}/{name}.h5").samples["m"] for workers in (1, 2))
        np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("verb", ["check", "run"])
@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("name,y,nosie\nA,1,1", "t.csv, line 1: the column nosie matches no let of m.gw"),
        ("name,y,y\nA,1,1", "line 1: two columns are named y"),
        ("y\n1", "t.csv has no column name"),
        ("name,y\n", "no rows"),
        ("name,y\nA,1\nB,2\na,3", "line 4: the name a is already that of line 2"),
        ("name,y\nA,1\n../B,2", "line 3: '../B' is not safe"),
        ("name,y\nA,1\n.B,2", "line 3: '.B' is not safe"),
        ("name,y\nA,1\nB,", "line 3: y is empty"),
        ("name,y\nA,1\n,2", "line 3: name is empty"),
        ("name,y\nA,1\nB", "line 3: expected 2 cells, found 1"),
        ("name,y\nA,1\nD,2", "line 3 (D): "),
        ("name,y\nA,1\nB,2 Hz", "line 3 (B): expected a mass"),
        ("name,y\nA,1\nB,nan", "line 3 (B): nan is not declared"),
        ("name,y\nA,1\nB,2 +", "line 3 (B): expected a value"),
        ("name;y\nA;1,234\nB;2", "line 2: the ',' of 1,234 may mark thousands"),
    ],
)
def test_a_bad_table_stops_everything(verb, table, expected, command, files):
    files(t__csv=table)
    status, _, log = command(f"{verb} m.gw --each t.csv")
    assert status == 2 and expected in log and not saved()


def test_a_column_cannot_also_be_set(command):
    assert "y is a column, and is also set" in command("check m.gw --each t.csv --set y=1")[2]
    assert "valid for all 3 rows" in command("check m.gw --each t.csv --set m=1")[1]


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffname,y\r\nA,1.5\r\nB,-2\r\n\r\n",
        "Name;Y\nA;1,5\nB;−2\n",
        "name\ty\nA\t1.5\nB\t-2",
        "# name y\nA 1.5\nB -2",
        ",name,y\n0,A,1.5\n1,B,-2",
        '"name" "y"\n"1" "A" 1.5\n"2" "B" -2',
        "Triggers of O5\nname,y\nA,1.5\nB,-2",
    ],
)
def test_a_table_as_people_save_it(text, files):
    files(t__csv=text)
    titles, _, rows = read_records(Path("t.csv"), "name", pytest.fail)
    assert [*map(str.lower, titles)] == ["name", "y"]
    assert [each.cells for each in rows] == [["A", "1.5"], ["B", "-2"]]


@pytest.mark.parametrize("head", ["name,d [Gpc]", "name,d (Gpc)", "name,d\n,Gpc", "name,d\n,[Gpc]"])
def test_a_unit_in_the_header_is_kept(head, files):
    files(t__csv=f"{head}\n1,1126259458.399902343750\n2,3 Mpc")
    rows = read_records(Path("t.csv"), "name", pytest.fail)[2]
    assert [x.cells for x in rows] == [["1", "1126259458.399902343750 Gpc"], ["2", "3 Mpc"]]
