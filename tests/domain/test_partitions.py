"""Results depend on neither the ranks nor the groups."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FEATURES, WORLD, beam
from numpy.testing import assert_allclose

import fx_stochtop as fx

# isort: split
import dolfinx
from mpi4py import MPI

pytestmark = [
    pytest.mark.collective,
    pytest.mark.usefixtures("few_scenarios"),
    pytest.mark.skipif(WORLD.size == 1, reason="test_ranks.py runs this under mpirun"),
]


def assert_as_on_one_rank(problem, groups=None, rtol=1e-8):
    found = fx.optimize(problem, groups=groups)
    statistics = fx.evaluate(found, groups=groups)
    expected = responses = None
    if WORLD.rank == 0:
        expected = fx.optimize(problem, comm=MPI.COMM_SELF)
        responses = fx.evaluate(expected, comm=MPI.COMM_SELF).responses
        expected.problem = None
    expected, responses = WORLD.bcast((expected, responses))
    for column in ("mean", "objective", "volume"):
        assert_allclose(found.history[column], expected.history[column], rtol=rtol)
    assert_allclose(found.density, expected.density, atol=100 * rtol)
    assert_allclose(found.centres, expected.centres, atol=1e-12)
    assert_allclose(statistics.responses, responses, rtol=100 * rtol)


@pytest.mark.every_case
@pytest.mark.filterwarnings("ignore:some holes")
@pytest.mark.parametrize("name", FEATURES)
def test_one_distributed_mesh(name):
    problem = FEATURES[name]
    if name == "modes":  # rough modes start from the last ones, so each step magnifies rounding
        problem = replace(problem, method=fx.Method(iterations=2))
    assert_as_on_one_rank(problem, groups=1)


@pytest.mark.parametrize("name", ["damage", "draw", "triangle", "quadratic tetrahedra"])
def test_uneven_parts(name):
    """On three ranks, some nodes belong to all, and the blocks of the design differ in size."""
    assert_as_on_one_rank(FEATURES[name], groups=1)


@pytest.mark.parametrize(
    ("name", "batch"),
    [
        ("damage", 4),
        ("damage", 3),
        ("load position", 5),
        ("harmonic", 3),
        ("own PDE", 1),
        ("fields", 3),
        ("damage and loads", 3),
    ],
)
def test_every_split_into_groups(name, batch):
    problem = replace(FEATURES[name], method=fx.Method(iterations=4, batch=batch, memory=9))
    for groups in [n for n in range(1, WORLD.size + 1) if WORLD.size % n == 0]:
        assert_as_on_one_rank(problem, groups)


def test_a_point_load_at_every_node():
    """Some of them lie on the boundaries between partitions."""
    moving = fx.LoadPosition({"x": (1, 16)}, (0.3, -1))
    assert_as_on_one_rank(beam(loads=[], uncertainties=[moving]), groups=1)
    fixed = [fx.Load({"x": x, "y": 3}, (0, -1)) for x in range(1, 17)]
    assert_as_on_one_rank(beam(loads=fixed, uncertainties=[]), groups=1)


@pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
@pytest.mark.parametrize("name", ["damage", "load position", "harmonic", "self-weight"])
def test_a_rank_without_cells(name, folder):
    uncertainties = FEATURES[name].uncertainties
    if isinstance(uncertainties[0], fx.Damage):
        uncertainties = [fx.Damage(6, severity=0.1, data=[[0, 0], [9, 0]])]
    problem = replace(
        FEATURES[name],
        mesh=fx.Box((2, 1), size=(16, 6)),
        loads=[fx.Load({"x": 16}, (0, -1))],
        uncertainties=uncertainties,
        design=fx.Design(filter_radius=10),
        symmetry=fx.Symmetry("y", distance=False),
    )
    assert_as_on_one_rank(problem, groups=1)
    written = fx.run(problem, "out", quiet=True, groups=1)
    assert_allclose(fx.run(problem, "out", quiet=True, resume=True).x, written.x)


def test_a_mesh_function_with_ghost_cells():
    def mesh(comm):
        return dolfinx.mesh.create_rectangle(
            comm, [[0, 0], [16, 6]], [16, 6], dolfinx.mesh.CellType.quadrilateral
        )

    design = fx.Design(filter_radius=1.6, filter_boundary="truncate")
    holes = [fx.Damage(2, within={"x": (0, 14)}, step=1)]
    own = beam(mesh=mesh, design=design, uncertainties=holes)
    assert_as_on_one_rank(own, groups=1)
    assert np.allclose(
        fx.optimize(own).density, fx.optimize(beam(design=design)).density, atol=1e-7
    )


def test_iterative_solver():
    problem = replace(FEATURES["3D box"], method=fx.Method(iterations=3, solver="iterative"))
    assert_as_on_one_rank(problem, groups=1, rtol=1e-6)
