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
