"""A line of a deck is understood, refused or named."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import fx_stochtop as fx
from fx_stochtop.readers.mesh_files import read_grid

# Four squares in a row. The nodes 1 to 5 lie at y = 0, and 6 to 10 above them.
PLACES = {1 + x + 5 * y: (x, y) for y in (0, 1) for x in range(5)}
INP = "*NODE\n" + "".join(f"{n}, {x}, {y}\n" for n, (x, y) in PLACES.items())
INP += "*ELEMENT, TYPE=CPS4, ELSET=ALL\n"
INP += "".join(f"{n}, {n}, {n + 1}, {n + 6}, {n + 5}\n" for n in range(1, 5))
BDF = "BEGIN BULK\n" + "".join(f"GRID,{n},,{x}.,{y}.,0.\n" for n, (x, y) in PLACES.items())
BDF += "".join(f"CQUAD4,{n},{7 + n // 3},{n},{n + 1},{n + 6},{n + 5}\n" for n in range(1, 5))
# A reference node beyond the end
GRID, NODE = "GRID,20,,6.,0.5\n", "*NODE, NSET=REF\n20, 6, 0.5\n*NSET, NSET=END\n5, 10\n"
COUPLING = (
    f"{NODE}*SURFACE, NAME=S\n4, S2\n*COUPLING, CONSTRAINT NAME=Tip, REF NODE=REF, SURFACE=S\n"
)


def write(lines):
    is_inp = lines.startswith("*")
    path = Path("a.inp" if is_inp else "a.bdf")
    path.write_text(f"{INP}{lines}\n" if is_inp else f"{BDF}{lines}\nENDDATA\n")
    return path


@pytest.mark.parametrize(
    ("lines", "name", "nodes"),
    [
        ("*NSET, NS=A, GEN\n1, 9, 4", "A", [1, 5, 9]),
        ("*nse, nset=A,\n** between\n gener\n1, 9, 4", "A", [1, 5, 9]),
        ("*N SET, NSET = A,\n1, 9, 4", "A", [1, 4, 9]),
        ("*ELS, ELS=A, G\n1, 4, 3", "A", [1, 2, 4, 5, 6, 7, 9, 10]),
        ("*ELSET, ELSET=E\n2\n*NSET, NSET=A, ELSET\nE", "A", [2, 3, 7, 8]),
        ("*SURF, NAME=A, TYPE=NOD\n3, 1.\n4, 1.", "A", [3, 4]),
        ("*NSET, NSET=A\n1\n*INCL,\nINP=more.txt\n5", "A", [1, 2, 3, 5]),
        ("SET1,3,1,2,3,4,5,6,7,8", "SET 3", [1, 2, 3, 4, 5, 6, 7, 8]),
        ("SET1,3,1,2,3,4,5,6,7,8,9,10", "SET 3", [*range(1, 11)]),
        ("SET1,3,1,2,3,4,5,6,7,+8\n+8,10", "SET 3", [1, 2, 3, 4, 5, 6, 7, 10]),
        ("SET1,3,1,2,3,4,5,6,7,8\n,10", "SET 3", [1, 2, 3, 4, 5, 6, 7, 8, 10]),
        ("SET1,3,1,+A\nSET1,4,2\n+A,9", "SET 3", [1, 9]),
        ("SET1*,3,1,2,3,4", "SET 3", [1, 2, 3, 4]),
        ("SET1,3,1,THRU,99,BY,4", "SET 3", [1, 5, 9]),
        ("SET3,3,PROP,8", "SET 3", [3, 4, 5, 8, 9, 10]),
        ("SET3,3,ELEM,1", "SET 3", [1, 2, 6, 7]),
        ("SPC,1,2,12,0.,4,12,0.\nSPC1,2,12,9\nSPCADD,3,1,2", "SPC 3", [2, 4, 9]),
        (
            "GRID,20\nGRID,21\nRBE2,8,20,123,21,1\nRBE2,9,21,123,6,1.-5\nSPC1,1,123,20",
            "SPC 1",
            [1, 6],
        ),
        ("FORCE,4,2,,1.,1.\nFORCE1,4,3,1.,1,2\nMOMENT,4,9,,1.,1.", "FORCE 4", [2, 3]),
        ("PLOAD4,4,1,1.,,,,THRU,2", "PLOAD4 4", [1, 2, 3, 6, 7, 8]),
        ("*NSET, NSET=A\n3, 4\n*CLOAD\n1, 1, 1.\n*CLOAD\nA, 2, 1.\n9, 1, 1.", "CLOAD 2", [3, 4, 9]),
        ("*DLOAD\n1, P3, 1.\n4, P2, 1.\nALL, GRAV, 9.8, 0, 1", "DLOAD 1", [5, 6, 7, 10]),
        ("include\t'more\n.bdf' $ a comment", "SET 3", [2]),
    ],
)
def test_understood(lines, name, nodes, folder):
    Path("more.txt").write_text("2, 3")
    Path("more.bdf").write_text("SET1,3,2")
    (tag,) = (tag for tag in read_grid(write(lines)).tags if tag.name == name)
    assert (1 + np.unique(tag.entities)).tolist() == nodes and not tag.strays


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("*NODE, SY=S\n20, 1, 1, 1", "only rectangular"),
        ("*NSET, NSET=A, IN=B\n1", "may be short for"),
        ("*NSET, NSET=A, STRIDE=2\n1", r"the parameter STRIDE of \*NSET is not read"),
        ("*ELEMENT, TYPE=CPS4, OFFSET=10\n9, 1, 2", "the parameter OFFSET"),
        ("*ELEMENT, TYPE=CPS4\n8, 1, 2, 7\n9, 2, 3, 8, 7", "does not have 4 nodes"),
        ("*NSET, NSET=A, GENERATE\n1, 3, 1, 7, 9, 1", "each line has the first number"),
        ("*NGE\n1, 5", "this keyword is not read"),
        ("*IMPERFECTION\n1, 0.1", "this keyword is not read"),
        ("*INCLUDE", "INPUT is missing"),
        ("=,*1,=,*1.", "repeat or delete"),
        ("GRID,=,,1.", "a number cannot be read"),
        ("/,3,4", "repeat or delete"),
        ("SET1,3,1,THRU,9,EXCEPT,4", "'EXCEPT' in its list"),
        ("SET1 3 1 2", "neither commas nor eight columns"),
        ("SET1,4,2\n+A,9\nSET1,3,1,+A", "stands before its card"),
        ("BEGIN SUPER=2", "superelements"),
        ("EGRID,30,,1.", "EGRID are not read"),
        ("CQUAD4,9,7,1,1,7,7", "are collapsed"),
        ("GRID,20,,1.,2.\nCQUAD4,9,7,2,7,20,9", "more than two of them share a side"),
    ],
)
def test_refused(lines, message, folder):
    with pytest.raises(fx.InputError, match=message):
        read_grid(write(lines))


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        ("*MODEL CHANGE, REMOVE\nALL", "*MODELCHANGE"),
        ("*SURFACE, NAME=B, COMBINE=UNION\nC, D", "the surface B"),
        ("*NSET, NSET=A\n1, 77", "nodes that it lacks, such as 77"),
        ("*ELEMENT, TYPE=T2D2\n9, 1, 2, 3", "more than its 2 nodes"),
        ("*ELASTIC, TYPE=ORTHO\n1, 2, 3", "*ELASTIC"),
        (f"{GRID}RBE2,8,20,1,5,10", "RBE2 8 gives no point: it ties only some directions"),
        (f"{GRID}RBE3,8,,20,123,1.,123,5,2.\n,123,10", "its nodes are not weighted evenly"),
        (f"{GRID}RBE2,8,20,123,5,10\nFORCE,1,20,,1.,1.", "FORCE 1 acts on the point 'RBE2 8'"),
        (f"{COUPLING}*KINEMATIC\n1, 1", "gives no point: it ties only some directions"),
        (f"{COUPLING}*KINEMATIC\n*CLOAD\n20, 1, 1.", "acts on the point 'COUPLING Tip'"),
        (f"{NODE}*RIGID BODY, REF NODE=20", "it has no set of nodes or elements"),
        ("SET3,3,POINT,1", "gives no tag"),
        ("SET,3,GRID,LIST\n,1,2", "not taken over: SET"),
        ("SPC1,1,1,1\nSPC1,1,2,5", "in other directions"),
        ("ENDDATA\nGRID,20", "ends the deck before the card in line 17"),
    ],
)
def test_named(lines, note, folder):
    assert note in " ".join(read_grid(write(lines)).notes)


@pytest.mark.parametrize(
    ("lines", "physics"),
    [
        ("*SHELL SECTION, ELSET=ALL\n2.5, 5", {"thickness": 2.5}),
        ("*ELAS\n2.1E5, .25\n*DENSITY\n7.8D-9", {"young": 210e3, "poisson": 0.25}),
        ("PSHELL,7,1,2.5,-1", {"thickness": 2.5, "plane": "strain"}),
        ("MAT1,1,2.5+5,1.+5", {"young": 250e3, "poisson": 0.25}),
    ],
)
def test_what_a_deck_says_of_the_physics(lines, physics, folder):
    def keys(**stated):
        problem = fx.Problem(
            mesh=fx.MeshFile(write(lines)),
            physics=fx.Elasticity(**stated),
            supports=[fx.Support({"x": 0})],
            loads=[fx.Load({"x": 4}, (1, 0))],
        )
        with warnings.catch_warnings(record=True, action="always") as said:
            fx.evaluate(np.ones(4), problem)
        return {str(w.message).partition("[physics]: ")[2] for w in said} - {""}

    assert keys() == {f"{key} = {value!r}".removesuffix(".0") for key, value in physics.items()}
    assert not keys(**physics)


@pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
@pytest.mark.parametrize(
    ("lines", "name", "rigid"),
    [
        (f"{GRID}RBE2,8,20,123456,5,10,1.-5", "RBE2 8", True),
        (f"{GRID}RBE3,8,,20,123456,1.,123,5,10\n,ALPHA,1.-5", "RBE3 8", False),
        (f"{COUPLING}*KINEMATIC\n1, 1\n2, 6", "COUPLING Tip", True),
        (f"{COUPLING}*DISTRIBUTING, WEIGHTING METHOD=UNIFORM", "COUPLING Tip", False),
        (f"{NODE}*KINEMATIC COUPLING, REF NODE=20\nEND, 1, 3", "COUPLING 20", True),
        (f"{NODE}*RIGID BODY, NSET=END, REF NODE=20", "RIGID BODY 20", True),
    ],
)
def test_a_point_of_a_deck_acts_once_it_is_named(lines, name, rigid, folder):
    def compliance(mesh, load, *points):
        parts = {"supports": [fx.Support({"x": 0})], "loads": [load], "points": points}
        return fx.evaluate(np.ones(4), fx.Problem(mesh=mesh, **parts)).mean

    deck, box, own = (
        fx.MeshFile(write(lines)),
        fx.Box((4, 1)),
        fx.Point(name, {"x": 4}, (6, 0.5), rigid),
    )
    on_point, on_nodes = fx.Load({"point": name}, (9, 1)), fx.Load({"x": 4}, (9, 1))
    assert compliance(deck, on_point) == pytest.approx(compliance(box, on_point, own), rel=1e-9)
    assert compliance(deck, on_nodes) == pytest.approx(compliance(box, on_nodes), rel=1e-9)
    named = compliance(deck, on_nodes, fx.Point(name))
    assert named == pytest.approx(compliance(box, on_nodes, own), rel=1e-9)


@pytest.mark.parametrize(
    ("element", "nodes", "face"),
    [
        ("CHEXA,1,1,1,2,3,4,5,6\n,7,8", "2,7", [2, 3, 6, 7]),
        ("CTETRA,1,1,1,2,4,5", "1,4", [1, 2, 5]),
    ],
)
def test_the_face_of_a_solid_under_a_pressure(element, nodes, face, folder):
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    grids = "".join(f"GRID,{n},,{x}.,{y}.,{z}.\n" for n, (x, y, z) in enumerate(corners, 1))
    Path("a.bdf").write_text(f"{grids}{element}\nPLOAD4,3,1,1.,,,,{nodes}\nENDDATA\n")
    grid = read_grid(Path("a.bdf"))
    (tag,) = (tag for tag in grid.tags if tag.name == "PLOAD4 3")
    assert {*map(tuple, grid.points[tag.entities[0]])} == {corners[n - 1] for n in face}
