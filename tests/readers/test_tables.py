"""Tables, as people save them."""

from contextlib import nullcontext

import numpy as np
import openpyxl
import pytest
from helpers import ENCODINGS
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io

import fx_stochtop as fx
from fx_stochtop.readers.files import decode
from fx_stochtop.readers.mesh_files import read_grid
from fx_stochtop.readers.spreadsheets.text_table import parse_table
from fx_stochtop.readers.tables import read_table

numbers = st.floats(-1e6, 1e6).map(lambda value: round(value, 4))


@given(
    rows=st.lists(st.tuples(numbers, numbers, st.integers(0, 5000)), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    header=st.sampled_from([None, ("x", "y", "count"), (" X ", "Y (mm)", "COUNT ")]),
    title=st.booleans(),
    extra=st.booleans(),
    gaps=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(ENCODINGS),
)
def test_every_way_of_saving_gives_the_same_table(
    rows, marks, header, title, extra, gaps, newline, encoding
):
    delimiter, decimal = marks
    lines = [[repr(value).replace(".", decimal) for value in row] for row in rows]
    if header:
        lines = [list(header), *lines]
        lines = [["Prüfung"] * extra + line for line in lines]
        lines = [["Messung der Löcher x und y"], []] * title + lines
    texts = [delimiter.join(line) + (newline + delimiter * 2) * gaps for line in lines]
    content = newline.join(texts).encode(encoding)
    assert_array_equal(parse_table(decode(content), ["x", "y"]), rows)


@given(st.lists(st.integers(0, 99), min_size=1, max_size=6), st.data(), st.booleans())
def test_no_row_is_dropped_silently(values, data, header):
    lines = [str(value) for value in values]
    junk = data.draw(st.sampled_from(["1O", "nan", "#N/A", "3 m", "1.2.3", "inf"]))
    place = data.draw(st.integers(0, len(lines)))
    lines.insert(place, junk)
    with pytest.raises(fx.InputError, match=f"line {place + 1 + header}"):
        parse_table("\n".join(["x"] * header + lines), ["x"])


@given(st.binary(max_size=60) | st.text('x,;\t 1.2e-\n"', max_size=30).map(str.encode))
@pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
def test_any_bytes_give_a_table_or_a_clear_error(content):
    try:
        table = parse_table(decode(content), ["x"])
    except fx.InputError:
        return
    assert len(table) > 0 and table.shape[1] in (1, 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1,5\n2", [[1.5], [2]]),
        ("1,5\n2\n3,25", [[1.5], [2], [3.25]]),
        ("0,64\n1,150\n2,7", [[0, 64], [1, 150], [2, 7]]),
        ('x,count\n"1,5",3', [[1.5, 3]]),
        ("x;count\nmm;-\n2;1 250\n3;1'000", [[2, 1250], [3, 1000]]),
        ("x count\n[m] [1]\n2 3", [[2, 3]]),
        ("x,count\nmm,1\n2,1\u202f250", [[2, 1250]]),
        ("load,x\nmin,1\nmean,2\nmax,4", [[1], [2], [4]]),
        ("x;count\n1.040,5;1.500\n-2,25;3", [[1040.5, 1500], [-2.25, 3]]),
        ("x\tcount\n1,000,000\t1\n1,250\t2", [[1e6, 1], [1250, 2]]),
        ('"a\nnote",x\n"two, ""or""\n\nthree",2\n5" bolt,3\n7",4', [[2], [3], [4]]),
        ("sep=;\ncount;x\n3;1,5", [[1.5, 3]]),
        ("# x probability\n1  0.25\n2  0.75", [[1, 0.25], [2, 0.75]]),
    ],
)
def test_tables_that_take_a_second_look(text, expected):
    assert parse_table(text, ["x"]).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5", "decimal comma, or a value and its count"),
        ("x;count\n1;1.000", "in the thousands"),
        ("x\n1.5\n2,5", "mixes decimal points"),
        ("x\n1.040,5\n2.5", "line 2: the column x has"),
        ("1,040.5\n2,300.25", "in the thousands, or a value and its weight"),
        ('x,count,note\n1,2,"5 in\n2,3,none\n3,4,7"', "line 3 is a row, within a quote"),
        ("x,count\n1,5,3", "line 2 has 3 cells"),
        ("x,count\n1,2\n3,", "line 3: the column count has no value"),
        ("x,count\n1,2\nTotal,2", "line 3: the column x has 'Total'"),
        ("day,x,count\nMo,20,700\nTu,41.5,739\nTotal,61.5,1439", "line 4 is labelled 'Total'"),
        ("day,x,count\nMo,20,700\nTu,41.5,739\n合計,61.5,1439", "line 4 holds the sums"),
        ("x,count\n20,700\n41.5,739\n61.5,1439", "line 4 holds the sums"),
        ("day,x\nMo,20\nTu,41\nAverage,30.5", "line 4 is labelled 'Average'"),
        ("day,x\nMo,20\nTu,41\nA Total,61", "line 4 is labelled 'A Total'"),
        ("day,x\nMo,20\nTu,41\nMax,41", "line 4 is labelled 'Max'"),
        ("day,x\nMo,20\nTu,41\nStd dev,14.8", "line 4 is labelled 'Std dev'"),
        ('x,count\n"1,250",3', "in the thousands"),
        ("x\tcount\n950\t1\n1,125\t3", "in the thousands"),
        ("x;weight\n1;20\n2;1.250", "in the thousands"),
        ("x\nn/a\n1", "line 2: the column x has 'n/a'"),
        ("y\n1\n2", "needs a header with the columns x"),
        ("x,x\n1,2", "not clear which columns"),
        ("x\n", "no rows"),
        ("", "empty"),
    ],
)
def test_tables_that_are_refused(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with pytest.raises(fx.InputError, match=r"a\.csv: .*" + message):
        read_table(tmp_path / "a.csv", ["x"])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(tmp_path):
    rows = [
        [],
        [None, "Rig 2"],
        [None, "X (mm)", "Count"],
        [None, 0.1 + 0.2, 1.125],
        [],
        [None, "2", 3],
    ]
    file = workbook(tmp_path / "a.XLSX", notes=[["see data"]], data=rows)
    values, weights = read_table(file, ["x"])
    assert_allclose(values.ravel(), [0.3, 2], rtol=1e-15)
    assert weights.tolist() == [1.125, 3]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"a": [["x"], [1], ["#DIV/0!"]]}, "sheet 'a': line 3"),
        ({"a": [["x"], [1], ["=A2+1"]]}, "line 3: the column x has '=A2"),
        ({"a": [["x"], [1]], "b": [["x"], [2]]}, "2 of these have one: 'a', 'b'"),
    ],
)
def test_workbooks_that_are_refused(sheets, message, tmp_path):
    with pytest.raises(fx.InputError, match=message):
        read_table(workbook(tmp_path / "a.xlsx", **sheets), ["x"])


def test_a_matlab_object_is_not_read_as_numbers(tmp_path):
    """MATLAB puts the bytes of its objects into an array without a name."""
    io.savemat(file := tmp_path / "a.mat", {"w": np.arange(16, dtype=np.uint8)})
    named, nameless = b"\x01\x00\x01\x00w\x00\x00\x00", b"\x01" + bytes(7)
    file.write_bytes(file.read_bytes().replace(named, nameless))
    assert "__function_workspace__" in io.loadmat(file)
    with pytest.raises(fx.InputError, match="table2array"):
        read_table(file, ["x"])


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.mat", "a.xlsx", "a.msh", "a.xdmf", "a.toml"])
def test_every_reader_has_a_size_limit(name, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.truncate(5 * 10**9)  # sparse, so it takes no room
    readers = {".msh": read_grid, ".xdmf": read_grid, ".toml": fx.read_problem}
    with pytest.raises(fx.InputError, match="5,000 MB, above the limit"):
        readers.get(name[1:], lambda path: read_table(path, ["x"]))(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((f"x,n\n1,{cell}", "'n' is not used") for cell in ("5", "90%", "1 250")),
        ("x;count\n1.250;1\n2.500;3", "read as a fraction"),
        ("day,x\na,1.01\nb,2.02\nc,4.04\n合計,7.1", "row 5 of a table sums up"),
        ("x,count\n1,10\n2,20\n4,40\n0,70", "row 5 of a table sums up"),
        ("x\n1\n2\n4\n7\n2.33", "row 5 of a table sums up"),
    ],
)
def test_doubts_are_pointed_out(text, message):
    with pytest.warns(fx.ProblemWarning, match=message):
        parse_table(text, ["x"])


@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        (fx.LoadDirection, "angle (°)", "angle (rad)"),
        (fx.LoadDirection, "angle\ndeg", "angle\nrad"),
        (fx.Frequency, "frequency [rad/s]", "frequency [Hz]"),
        (fx.LoadSize, "factor [-]", "factor (%)"),
    ],
)
def test_a_stated_unit_must_be_ours(kind, right, wrong):
    assert parse_table(f"{right}\n2", [kind.label], kind.units).tolist() == [[2]]
    with pytest.raises(fx.InputError, match="Convert it to"):
        parse_table(f"{wrong}\n2", [kind.label], kind.units)


def test_matlab_variables(tmp_path):
    def read(**variables):
        io.savemat(tmp_path / "a.mat", variables)
        return np.column_stack(read_table(tmp_path / "a.mat", ["x"])).tolist()

    assert read(x=[1, 5], Count=[3, 4]) == read(x=[[1, 3], [5, 4]]) == [[1, 3], [5, 4]]
    with pytest.warns(fx.ProblemWarning, match="'p' is not used"):
        read(x=[1, 5], p=[0.9, 0.1])
    with pytest.warns(fx.ProblemWarning, match="row 3 of a table sums up"):
        read(x=[1, 5, 6], count=[3, 4, 7])
    with pytest.raises(fx.InputError, match="which variable weighs"):
        read(x=[1, 5], count=[3, 4], probability=[0.9, 0.1])
    with pytest.raises(fx.InputError, match="vectors of one length"):
        read(x=[[1, 3], [5, 4]], note=1)


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.csv", "a.xlsx"])
def test_missing_and_damaged_data(name, tmp_path):
    for _ in range(2):
        with pytest.raises(fx.InputError, match=name):
            read_table(tmp_path / name, ["x"])
        (tmp_path / name).write_bytes(b"PK\x03\x04\0\0")


@pytest.mark.parametrize(
    ("titles", "agree"),
    [
        ("a.x [kN];b.y [N]", False),
        ("a.x [N·mm];b [N m]", False),
        ("x (mm);y (m)", False),
        ("a.x [mN];a.y [MN]", False),
        ("a.x [kN];a.y [KN]", True),
        ("a.x [kN];b [Nm]", True),
    ],
)
def test_the_units_of_columns(titles, agree):
    names = [title.split()[0] for title in titles.split(";")]
    with nullcontext() if agree else pytest.raises(fx.InputError, match="Convert them to one unit"):
        assert parse_table(f"{titles}\n1;2", names).tolist() == [[1, 2]]
