"""Tables, problem files and meshes, as people save them."""

import re
import shutil

import numpy as np
import openpyxl
import pytest
from helpers import CELL_TYPES, DATA, MESHES, WORLD, bar, mesher
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io

import fx_stochtop as fx
from fx_stochtop.readers.files import decode
from fx_stochtop.readers.mesh_files import read_grid
from fx_stochtop.readers.tables import read_table
from fx_stochtop.readers.text_table import parse_table

# isort: split
import dolfinx

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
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
        ("x,count\n1,5,3", "line 2 has 3 cells"),
        ("x,count\n1,2\n3,", "line 3: the column count has no value"),
        ("x,count\n1,2\nTotal,2", "line 3: the column x has 'Total'"),
        ("day,x,count\nMo,20,700\nTu,41.5,739\nTotal,61.5,1439", "line 4 is labelled 'Total'"),
        ("day,x,count\nMo,20,700\nTu,41.5,739\n合計,61.5,1439", "line 4 holds the sums"),
        ("x,count\n20,700\n41.5,739\n61.5,1439", "line 4 holds the sums"),
        ("day,x\nMo,20\nTu,41\nAverage,30.5", "line 4 is labelled 'Average'"),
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


def test_a_column_that_might_be_a_count_is_pointed_out():
    with pytest.warns(fx.ProblemWarning, match="'n' is not used"):
        parse_table("x,n\n1,5", ["x"])


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.csv", "a.xlsx"])
def test_missing_and_damaged_data(name, tmp_path):
    for _ in range(2):
        with pytest.raises(fx.InputError, match=name):
            read_table(tmp_path / name, ["x"])
        (tmp_path / name).write_bytes(b"PK\x03\x04\0\0")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_problem_files_from_windows(encoding, tmp_path):
    case = DATA / "cases" / "load-position"
    copy = shutil.copytree(case, tmp_path / "Büro 2")
    (copy / "données brutes").mkdir()
    (copy / "positions.csv").rename(copy / "données brutes" / "où.csv")
    text = (
        (case / "problem.toml").read_text().replace('"positions.csv"', "'données brutes\\où.csv'")
    )
    (copy / "problem.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    found, expected = (fx.read_problem(folder / "problem.toml") for folder in (copy, case))
    assert fx.evaluate(np.ones(480), found).mean == fx.evaluate(np.ones(480), expected).mean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volume_fraction", "volume_fracton", "design: .*Did you mean 'volume_fraction'"),
        ("[design]", "[desing]", "Did you mean 'design'"),
        ("{ x = 40 }", "{ xx = 40 }", "support 2: where: .*Did you mean 'x'"),
        ('"damage"', '"damaged"', "uncertainty 1: .*Did you mean 'damage'"),
        ("every = 10", "evry = 10", "design: beta: .*Did you mean 'every'"),
        ("size = 4\n", "", "uncertainty 1: the key 'size' is missing"),
        ("[[load]]", "[load]", "double brackets"),
        ("eta = 0.5", "eta = nan", "design: eta must be a finite number"),
        ("eta = 0.5", 'eta = "0.5"', "design: eta must be a finite number"),
        ("eta = 0.5", "eta = 0,5", "not valid TOML.*line"),
        ("cells = [40, 12]", "cells = [40, 0]", "mesh: cells must be at least 1"),
    ],
)
def test_mistakes_in_a_problem_file(old, new, message, tmp_path):
    text = (DATA / "cases" / "damage" / "problem.toml").read_text()
    (tmp_path / "p.toml").write_text(text.replace(old, new))
    with pytest.raises(fx.InputError, match=r"p\.toml: .*" + message):
        fx.read_problem(tmp_path / "p.toml")


@pytest.fixture(name="mesher")
def open_mesher():
    with mesher() as session:
        yield session


def estimate(cell_type, file=None, **changes):
    mesh = {"mesh": fx.MeshFile(file)} if file else {}
    return fx.optimize(bar(cell_type, **mesh, **changes)).estimate


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 1)])
def test_gmsh_formats(cell_type, version, binary, mesher, tmp_path):
    mesher.open(str(MESHES / f"bar_{cell_type}.msh"))
    mesher.model.addPhysicalGroup(mesher.model.getDimension(), [1], name="twice")
    mesher.option.setNumber("Mesh.MshFileVersion", version)
    mesher.option.setNumber("Mesh.Binary", binary)
    mesher.write(str(tmp_path / "pièce 1.msh"))
    assert estimate(cell_type, tmp_path / "pièce 1.msh") == pytest.approx(estimate(cell_type))


def test_a_mesh_without_groups_from_windows(mesher, tmp_path):
    mesher.open(str(MESHES / "bar_triangle.msh"))
    mesher.model.removePhysicalGroups()
    mesher.write(str(file := tmp_path / "a.msh"))
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    boxes = {"supports": [fx.Support({"x": 0})], "loads": [fx.Load({"x": 4}, (0, -1))]}
    assert estimate("triangle", file, **boxes) == pytest.approx(estimate("triangle"))


def test_a_tagged_point():
    tagged, placed = ([fx.Load(where, (0, -1))] for where in ({"tag": "tip"}, {"x": 4, "y": 1}))
    assert estimate("triangle", loads=tagged) == estimate("triangle", loads=placed)


@pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_xdmf_as_dolfinx_writes_it(cell_type, tmp_path):
    dim = 2 if cell_type in CELL_TYPES[:2] else 3
    data = dolfinx.io.gmsh.read_from_msh(MESHES / f"bar_{cell_type}.msh", WORLD, gdim=dim)
    data.mesh.topology.create_connectivity(dim - 1, dim)
    with dolfinx.io.XDMFFile(WORLD, tmp_path / "bar.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
    numbered = {"mesh": fx.MeshFile(tmp_path / "bar.xdmf"), "supports": [fx.Support({"tag": 1})]}
    problem = bar(cell_type, loads=[fx.Load({"tag": 2}, bar(cell_type).loads[0].force)], **numbered)
    result = fx.run(problem, tmp_path / "out", quiet=True)
    assert result.estimate == pytest.approx(estimate(cell_type))
    (tmp_path / "bar.h5").unlink()  # the result keeps its own copy
    assert_allclose(fx.evaluate(fx.load(tmp_path / "out")).mean, result.statistics.mean)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("Recombine Surface{1};", "mixed cell types"),
        ('Physical Curve("edge") = {1};', "no surface or volume cells"),
        ("Rotate {{1, 0, 0}, {0, 0, 0}, 1} { Surface{1, 2}; }", "x-y plane"),
        ("", "one of the mesh's 2 separate parts"),
    ],
)
def test_meshes_that_are_refused(script, message, mesher, tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 1, 1};\n'
        f"Rectangle(2) = {{2, 0, 0, 2, 1}};\n{script}\n"
    )
    mesher.open(str(tmp_path / "a.geo"))
    mesher.model.mesh.generate(2)
    mesher.write(str(tmp_path / "a.msh"))
    boxes = {"supports": [fx.Support({"x": 0})], "loads": [fx.Load({"x": 4}, (0, -1))]}
    with pytest.raises(fx.InputError, match=message):
        estimate("triangle", tmp_path / "a.msh", **boxes)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", b"Point(1) = {0, 0, 0};", "not a gmsh mesh"),
        ("a.msh", (MESHES / "bar_triangle.msh").read_bytes()[:4000], "cut short"),
        ("a.xdmf", b"<Xdmf><Domain>", "not XML"),
        ("a.stl", b"solid", "must be gmsh's .msh"),
    ],
    ids=["script", "truncated", "xml", "stl"],
)
def test_files_that_are_no_mesh(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(fx.InputError, match=f"{name}: .*{re.escape(message)}"):
        estimate("triangle", tmp_path / name)
