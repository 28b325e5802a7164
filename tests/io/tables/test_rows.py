"""No row vanishes or appears: a reader gives the data, or says which line it doubts."""

import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gwdsl
from gwdsl.io.strain.envelopes import read_envelope
from gwdsl.io.strain.reader import read_strain
from gwdsl.io.strain.spectra import read_spectrum
from gwdsl.io.tables.reader import read_table

X, Y = [1.5, 20.25, 3.0, 0.125], [-0.002, 4.0, 7.5, 11.0]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """What a reader gives for a text, and its warnings."""
    path = tmp_path_factory.mktemp("rows") / "t.txt"

    def read(text, reader=lambda *both: read_table(*both).column("y")):
        path.write_text(text, "utf-8")
        warnings = []
        found = reader(path, lambda message, hint: warnings.append(message))
        return found.tolist(), "\n".join(warnings)

    return read


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"name,x,y\n{units}\nA,1,8\nB,2,-3\n"
            for units in (
                *(
                    ",s,Msun",
                    "-,-,-",
                    "---,---,---",
                    "units,km/s/Mpc,Gpc^-3 yr^-1",
                    ",[s],(fathom)",
                ),
                *(",1,Mpc", ",s,1", ",none,deg", ",%,°C", ",furlongs,erg cm-2 s-1", ",1/Hz,10^3 s"),
                *(r",$M_\odot$,$\rm km\,s^{-1}$", ",M☉,Hz⁻¹", ",1/sqrt(Hz),m/s**2", "S,10N,N"),
                *("str,int64,f64", "<chr>,<int>,<dbl>", ",Time (s),Mass [Msun]", ",s,\n-,-,-"),
            )
        ),
        "# name y\n- s\nA 8\nB -3\n",
        "# name y\n# - s\nA 8\nB -3\n",
        "# by numpy\n# m y\n1 8\n2 -3\n",
        "The first night\n# x y\n1 8\n2 -3\n",
        "#,y\n1,8\n2,-3\n",
        "name,y,2020\nA,8,1\nB,-3,1\n",
        '"x" "y"\n"1" 1 8\n"2" 3 -3\n',
        '"","y"\n"1",8\n"2",-3\n',
        "+---+----+\n| x | y  |\n+---+----+\n| 1 | 8  |\n| 2 | -3 |\n+---+----+\n",
        "| x | y |\n|:--|--:|\n| 1 | 8 |\n| 2 | -3 |\n",
        "\\toprule\nevent name & y \\\\\n\\midrule\nGW 1 & 8 \\\\ \\hline\nGW 2 & -3 \\\\\n",
        "x,y\n1,8\n# the second night, in cloud\n2,-3\n",
        "x,y\n<0.5,8\nNA,-3\n",
        "name,y,checked\nA,8,Y\nB,-3,N\n",
        "name,rating,y\nA,good,8\nB,average,-3\n",
        "statistic,y\nmean,8\nmedian,-3\n",
        "y\n\n8\n\n-3\n",
    ],
)
def test_what_is_recognized_is_skipped_in_silence(read, text):
    assert read(text) == ([8, -3], "")


@pytest.mark.parametrize(
    "cell",
    [
        *("<0.5", "> 3", "≲2", "$<$0.5", "(<0.5)", "~1", "NA", "n/a", "nd", "NULL", "<NA>", "nan"),
        *("-", "--", "", "?", "...", "pending", "#DIV/0!", "1.2±0.3", "1.2(3)", "[0.1 0.5]", "(3)"),
        *("3 s", "5%", "$1.2^{+0.3}_{-0.2}$ Msun", "1e-3x", "0.5*", "1-2", "*****"),
    ],
)
@pytest.mark.parametrize("top", ["name;y", "# name;y", "name;y\n-;s"])
@pytest.mark.parametrize("place", range(3))
def test_a_cell_that_is_not_a_number_is_an_error_at_its_line(read, cell, top, place):
    rows = ["B;8", "C;-3"]
    rows.insert(place, f"A;{cell}")
    # Below a comment, a row of words cannot be told from a header.
    as_header = top[0] == "#" and not place and cell in ("nd", "pending")
    words = "no column y" if as_header else f"line {place + 1 + len(top.splitlines())}:"
    with pytest.raises(gwdsl.ModelError, match=words):
        read("\n".join([top, *rows]))


@pytest.mark.parametrize(
    "text, words",
    [
        ("name,y\nB,8\nC,-3\nMean,2.5\nStd,7.8\n", "line 4: the rows 'Mean' and 'Std'"),
        ("name,y\nB,8\nC,-3\nTOTAL (n=2),9\n", "line 4: the row 'TOTAL"),
        ("y,name\n8,B\n-3,C\n1,Weighted average\n", "line 4"),
        ("name,y\nMean,2.5\nB,8\nC,-3\n", "line 2: the row 'Mean'"),
        ("name,y\nB,8\nC,-3\nMean,2.5\nSpread,11\n", "line 4: the row 'Mean'"),
        ("name,y\nA,1\nB,3\nMean,2\nC,5\nD,9\nMean,7\n", "line 4: the rows 'Mean' and 'Mean'"),
        ("name,y\nA,1\nB,3\nSubtotal,4\nC,5\nD,9\n", "line 4: the row 'Subtotal'"),
        ("name,y\nB,8.25\nC,-3.5\nMin,-3.5\nMax,8.25\n", "'Max'"),
        ("name,y\nB,8\nname,y\nC,-3\n", "line 3: this repeats the header"),
        ("y\n-\n8\n-3\n", "line 2"),
        ("name,y\nAu,\nB,8\n", "line 2"),
    ],
)
def test_a_row_that_is_not_data_is_an_error(read, text, words):
    with pytest.raises(gwdsl.ModelError, match=re.escape(words)):
        read(text)


@pytest.mark.parametrize(
    "text, values, words",
    [
        ("name,y\nA,8\n#B,5\nC,-3\n", [8, -3], "line 3: a row among the data is commented out"),
        ("name,y\n# B,5\nA,8\n%D,<1\n", [8], "lines 2 and 4"),
        ("x y\n1 8\n# 2 5 an outlier\n3 -3\n", [8, -3], "line 3"),
        ("x,y\n1,8\n// 2,5 in cloud\n3,-3\n", [8, -3], "line 3"),
        ("y\n8\n\n-3\n1\n", [8, -3, 1], "line 3"),
        ('y\n""\n8\n-3\n""\n', [8, -3], "lines 2 and 5"),
        ("state,y\nND,8\nNE,1\nSD,-3\n", [8, 1, -3], "line 4: the row 'SD'"),
        ("firm,y\nA,8\nTotal,6\nB,-3\n", [8, 6, -3], "line 3: the row 'Total'"),
        ("name,y\nA,8\nB,-3\n,2.5\n", [8, -3, 2.5], "line 4: this row matches"),
        ("id,y\n1,8\n2,-3\n合計,5\n", [8, -3, 5], "line 4: this row matches"),
        ("x,y\n1.5,8\n4,3\n2,4\n7.5,15\n", [8, 3, 4, 15], "line 5: this row matches"),
        ("name y\nA 1 8\nB 2 -3\n", [8, -3], "line 1: 2 names stand over 3 columns"),
    ],
)
def test_an_ambiguous_row_gets_a_warning(read, text, values, words):
    found, warnings = read(text)
    assert found == values and words in warnings


@pytest.mark.parametrize(
    "form",
    [
        *("basic", "csv", "tab", "commented_header", "ecsv", "rdb", "rst", "latex", "pprint"),
        *("fixed_width", "fixed_width_two_line"),
    ],
)
def test_what_astropy_writes(read, form):
    table = pytest.importorskip("astropy.table").Table(
        {"name": list("ABCD"), "x": X, "y": Y}, units={"x": "km / s", "y": "solMass"}
    )
    if form == "pprint":
        table["x"].unit, table["name"].unit = "s", "m"
        text = io.StringIO(str(table))
    else:
        table.write(text := io.StringIO(), format=f"ascii.{form}")
    assert read(text.getvalue()) == (Y, "")


def test_what_pandas_writes(read):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"x": X, "y": Y})
    for text in (
        *(frame.to_csv(index=index, sep=sep) for index in (True, False) for sep in ",\t"),
        frame.to_csv(sep=";", decimal=","),
        frame.to_string(index=False),
        frame.to_latex(),
    ):
        assert read(text) == (Y, "")
    assert read(frame.to_string())[0] == Y
    with pytest.raises(gwdsl.ModelError, match="line 6: the rows 'count', 'mean', .* and 'max'"):
        read(pandas.concat([frame, frame.describe()]).to_csv())
    with pytest.raises(gwdsl.ModelError, match="line 6: the row 'All'"):
        read(frame.pivot_table("y", "x", margins=True).to_csv())
    assert "line 2" in read(frame.y.where(frame.y > 0).to_csv(index=False))[1]


def spectrum(path, warn):
    return read_spectrum(path, warn, lambda: "H1")


def envelope(path, warn):
    return read_envelope(path, warn=warn)


def strain(path, warn):
    return read_strain(path).values[:, None]


def table(path, warn):
    found = read_table(path, warn)
    return np.column_stack([found.column(name) for name in ("a", "b", "c")])


def posterior(path, warn):
    result = gwdsl.read(path)
    for each in result.warnings[1:]:
        warn(each, "")
    return np.transpose(list(result.weighted_samples.values()))


@pytest.mark.parametrize("reader, width", [(spectrum, 2), (envelope, 7)])
@pytest.mark.parametrize("index", [True, False])
def test_pandas_numbers_for_rows_and_columns_are_no_data(read, reader, width, index):
    values = np.arange(3.0 * width).reshape(3, width) + 10
    text = pytest.importorskip("pandas").DataFrame(values).to_csv(index=index)
    assert read(text, reader) == (values.tolist(), "")


def test_no_column_of_a_spectrum_takes_anothers_place(read):
    for text in "f,H1,L1\n10,,1\n20,,2\n", "f,H1,L1\n10 Hz,1,3\n20 Hz,2,4\n":
        with pytest.raises(gwdsl.ModelError, match="line 2"):
            read(text, spectrum)
    assert "names H1 and L1" in read("# f,H1,L1\n10,1\n20,2\n", spectrum)[1]
    assert read("# L1 and H1\nf,Hanford,LLO\n10,1,3\n20,2,4\n", spectrum) == (
        [[10, 1], [20, 2]],
        "",
    )
    with pytest.raises(gwdsl.ModelError, match="3 columns of numbers"):
        read("# the noise of L1 and H1\n10 1 3\n20 2 4\n", spectrum)


def test_a_sample_of_strain_is_neither_lost_nor_gained(read):
    series = pytest.importorskip("pandas").Series(X) * 1e-21
    with pytest.raises(gwdsl.ModelError, match="line 1: this 0 may be .* pandas's header"):
        read(series.to_csv(index=False), strain)
    with pytest.raises(gwdsl.ModelError, match="line 5: .* empty"):
        read(series.where(series > 1e-21).to_csv(index=False, header=["h"]), strain)
    assert read("0\n1e-21\n0\n", strain)[0] == [[0], [1e-21], [0]]


WIDTHS = {table: 3, posterior: 3, spectrum: 2, envelope: 7, strain: 1}
NO_NUMBERS = ["<0.5", ">1e3", "NA", "null", "1.2±0.3", "1.2.3", "3e-", "*****", "#VALUE!", "0.5s"]


@st.composite
def files(draw, width):
    """The numbers, a delimiter, and the lines above the data and of them."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    values = rng.uniform(1, 99, (draw(st.integers(3, 9)), width)).round(5)
    mark = draw(st.sampled_from(",;\t |"))
    top = draw(st.sampled_from([[], ["# made by a script"], ["Results"]]))
    top = [*top, draw(st.sampled_from(["", "# "])) * (not top) + mark.join("abcdefg"[:width])]
    top += [mark.join([each] * width) for each in draw(st.sampled_from([[], ["Hz"], ["---"]]))]
    return values, mark, top, [mark.join(map(str, row)) for row in values.tolist()]


@pytest.mark.parametrize("reader", WIDTHS)
@settings(max_examples=60)
@given(data=st.data())
def test_the_rows_of_data_are_read_and_no_others(read, reader, data):
    values, _, top, rows = data.draw(files(WIDTHS[reader]))
    rows.insert(data.draw(st.integers(1, len(rows))), "# a remark, and no row")
    assert read("\n".join(top + rows), reader) == (values.tolist(), "")


@pytest.mark.parametrize("reader", WIDTHS)
@settings(max_examples=120)
@given(data=st.data())
def test_a_row_that_is_malformed_or_added_is_named(read, reader, data):
    width = WIDTHS[reader]
    values, mark, top, rows = data.draw(files(width))
    place = data.draw(st.sampled_from([0, 1, len(rows) - 1]))
    cells, bad = rows[place].split(mark), data.draw(st.sampled_from(NO_NUMBERS))
    match data.draw(st.sampled_from(["cell", "row", "comment", "header", "short", "total"])):
        case "cell":
            cells[data.draw(st.integers(0, width - 1))] = bad
        case "row":
            cells = [bad] * width
        case "comment":
            cells[0] = f"# {cells[0]}"
        case "header":
            place, cells = len(rows) - 1, "abcdefg"[:width]
        case "short":
            cells = cells[:-1] or ['""']
        case "total":
            place, cells = len(rows), ["Total", *map(str, values.sum(0)[1:])]
    rows[place : place + 1] = [mark.join(cells)]
    if reader not in (table, posterior) and cells[0][0] != "#" and cells[0] != '""':
        top = data.draw(st.sampled_from([top, []]))
    try:
        said = read("\n".join(top + rows), reader)[1]
    except gwdsl.ModelError as error:
        said = str(error)
    assert re.search(rf"lines? {len(top) + place + 1}\b", said)
