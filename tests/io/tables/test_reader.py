"""A table as people save it gives the same numbers, or an error that names the cause."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwdsl import ModelError
from gwdsl.io.strain.spectra import read_spectrum
from gwdsl.io.tables.reader import _NumberTable, read_table

SAME = {
    "clean": "name,x,mass_1\nA,1.5,-2e-3\nB,20,4\n",
    "windows": "\ufeffname,x,mass_1\r\nA,1.5,-2e-3\r\nB,20,4\r\n\x1a",
    "tabs": "name\tx\tmass_1\nA a\t1.5\t-2e-3\nB\t20\t4",
    "aligned": "  name   x     mass_1\n  A      1.5   -2e-3\n  B      20    4  # remark\n",
    "decimal commas": "name;x;mass_1\nA;1,5;-0,002\nB;20;4\n",
    "quoted": 'sep=,\n"name","x","mass_1"\n"A, a","1,5","-2e-3"\n"B",20,4\n',
    "title": "Run 3, second half\n\nname,x,mass_1\nA,1.5,-2e-3\n\n,,\nB,20,4\n\n",
    "padded": "Run 3,,,,\n,name,x,mass_1,\n,A, 1.5 ,-2e-3,\n,B,20,4,\n",
    "header in a remark": "# by numpy\n# name x mass_1\nA 1.5 -2e-3\nB 20 4\n",
    "index column": ",x,mass_1\n0,1.5,-2e-3\n1,20,4\n",
    "units and dashes": "name,x,mass_1\n-,-,Msun\nA,1.5,-2e-3\nB,20,4\n",
    "a rule": "name,x,mass_1\n---,-,\nA,1.5,-2e-3\nB,20,4\n",
    "dashes for units": "name,x,mass_1\n-,-,-\nA,1.5,-2e-3\nB,20,4\n",
    "units": "name,x,mass_1\n,s,Msun\nA,1.5,-2e-3\nB,20,4\n",
    "other marks in the text": "name,x,mass_1\nA;a,1.5,-2e-3\nB;b,20,4\n",
    "spaces above tabs": "name x mass_1\nA\t1.5\t-2e-3\nB\t20\t4\n",
    "typed": "Name,X,Mass 1\nA,+1.5,−2D-3\nB,20.,4\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_table):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path)

    return read


@pytest.mark.parametrize("form", SAME)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_forms_of_one_table(read, form, encoding):
    table = read(SAME[form].encode(encoding))
    assert table.column("x").tolist() == [1.5, 20]
    assert table.column("mass_1").tolist() == [-0.002, 4]


@pytest.mark.parametrize(
    "content, words",
    [
        ("", "holds no rows"),
        ("x,y\n", "no rows below its header"),
        ("1,2\n3,4\n", "has no header"),
        ("x,y\n1,2\n3\n5,6\n", "line 3: expected 2 cells, found 1"),
        ("x,y\n1\n3,4\n5,6\n", "line 2: expected 2 cells, found 1"),
        ("x,y\n1,2\n,4\n", "line 3: column x is empty"),
        ("x,y\nNA,NA\n3,4\n", "line 2: column x holds 'NA'"),
        ("x,y\n1,2\n-,-\n3,4\n", "line 3: column x holds '-'"),
        ("x,y\nnan,2\n", "line 2: column x holds 'nan'"),
        ("x,y\n1,2\n#N/A,4\n", "line 3: column x holds '#N/A'"),
        ("x\n1_0\n", "holds '1_0'"),
        ("x\n10³\n", "holds '10³'"),
        ("x,x\n1,2\n", "2 columns named x"),
        ('x,y\n"1,234",2\n', "may mark thousands"),
        ("x;y\n1.234;2,5\n", "may mark thousands"),
        ('x,y\n"1,2\n3,4\n', "line 2: a quoted cell runs past"),
        (b"x,y\n1\xe9,2\n", "line 2: column x holds"),
        (b"\x89PNG\0\0\0\rIHDR", "not a text file"),
        ("name,x\nA,1\nB,2\nTotal:,3\n", "line 4: the row 'Total:' looks like a total"),
    ],
)
def test_errors_name_their_cause(read, content, words):
    with pytest.raises(ModelError, match=words):
        read(content).column("x")


def test_another_code_page_does_no_harm_outside_the_numbers(read):
    assert read("# été\nname,x\ncafé,1\n".encode("cp1252")).column("x").tolist() == [1]


def test_commas_between_whole_numbers(read):
    assert read("A title\nx,y\n" + "1,2\n" * 30).column("y").tolist() == [2] * 30
    assert read("x\n1\n2.5\n").column("x").tolist() == [1, 2.5]
    assert read("x\n1,5\n2,25\n").column("x").tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    "content",
    [
        "# f (Hz), PSD (1/Hz)\n20 1e-46\n20.5 2.5e-46\n",
        "Noise of H1 in the first run\nf,psd\n20,1e-46\n20.5,2.5e-46\n",
        "Frequency (Hz)  PSD (1/Hz)\n20 1e-46\n20.5 2.5e-46\n",
        "20,0 1,0e-46\n20,5 2,5e-46\n",
        "20, 1e-46\n20.5, 2.5e-46\n",
        "PSD,Frequency (Hz)\n1e-46,20\n2.5e-46,20.5\n",
        "detector,f,psd,remark\nH1,20,1e-46,checked\nH1,20.5,2.5e-46,\n",
    ],
)
def test_forms_of_one_spectrum(read, content):
    assert read(content, read_spectrum).tolist() == [[20, 1e-46], [20.5, 2.5e-46]]


@pytest.mark.parametrize(
    "content, words",
    [
        ("f,H1,L1\n20,1e-46,2e-46\n", "3 columns of numbers"),
        ("f;psd\n980;1e-46\n990;1e-46\n1.000;1e-46\n1.010;1e-46\n", "line 4: .* marks thousands"),
    ],
)
def test_an_ambiguous_spectrum_is_refused(read, content, words):
    with pytest.raises(ModelError, match=words):
        read(content, read_spectrum)


def test_three_decimals_in_a_spectrum_are_no_thousands(read):
    content = "0.875 1e-46\n1.000 1e-46\n1.125 1e-46\n990 1e-46\n"
    assert read(content, read_spectrum)[:, 0].tolist() == [0.875, 1, 1.125, 990]


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    st.sampled_from(",;\t "),
)
def test_numbers_come_back_exactly(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.mktemp("table") / "t.txt"
    path.write_text("\n".join(delimiter.join(map(str, row)) for row in [("a", "b"), *rows]))
    np.testing.assert_array_equal(read_table(path).column("b"), [row[1] for row in rows])


@given(st.text('x1.,;"\t\n #e-', max_size=30))
def test_any_text_gives_finite_numbers_or_an_error(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("table") / "t.txt"
    path.write_text(text)
    with contextlib.suppress(ModelError):
        assert np.isfinite(read_table(path).column("x")).all()


CELLS = st.floats(allow_nan=False, allow_infinity=False).map(repr) | st.text("019.eE+-", max_size=4)


@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=4), st.sampled_from(["\n", "\r\n"]))
def test_the_fast_reader_agrees_with_the_general_one(tmp_path_factory, rows, ending):
    path = tmp_path_factory.mktemp("plain") / "table.csv"
    text = ending.join(map(",".join, [("x", "y"), *rows]))
    path.write_bytes(text.encode())
    with contextlib.suppress(ModelError):
        quick = read_table(path)
        if isinstance(quick, _NumberTable):
            path.write_bytes(text.encode("utf-8-sig"))
            try:
                careful = read_table(path)
                same = [quick.numbers(i).tolist() == careful.numbers(i).tolist() for i in (0, 1)]
            except ModelError as error:
                pytest.fail(str(error))
            assert all(same) and list(quick.lines) == list(careful.lines)
            assert not isinstance(careful, _NumberTable)
