"""The user's DOLFINx mesh, tags, conditions and measures, and weights on the volume."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from basix.ufl import element, mixed_element
from helpers import MESHES, WORLD, solid_response

import fx_stochtop as fx

# isort: split
import dolfinx
import dolfinx.fem.petsc
import dolfinx.io.gmsh
import ufl
from dolfinx import fem

pytestmark = pytest.mark.collective
LU = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "ksp_type": "preonly"}


def tagged_square():
    """With the tag 1 on the left, and 2 on the right."""
    mesh = dolfinx.mesh.create_unit_square(WORLD, 7, 5)
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0] % 1, 0))
    sides = 1 + dolfinx.mesh.compute_midpoints(mesh, 1, facets)[:, 0].round().astype(np.int32)
    return mesh, dolfinx.mesh.meshtags(mesh, 1, facets, sides)


def largest_gap(a, b):
    return max(WORLD.allgather(np.abs(a.x.array - b.x.array).max()))


def test_a_script_gets_its_own_solution_back(folder):
    mesh, tags = tagged_square()
    space, x = fem.functionspace(mesh, ("Lagrange", 1)), ufl.SpatialCoordinate(mesh)
    ds, source = ufl.ds(domain=mesh, subdomain_data=tags), fem.Function(space)
    source.interpolate(lambda x: 1 + x[0] * x[1])
    bc = fem.dirichletbc(source, fem.locate_dofs_topological(space, 1, tags.find(1)))

    def residual(u, v, k):
        return (k * ufl.dot(ufl.grad(u), ufl.grad(v)) - source * v) * ufl.dx - x[1] * v * ds(2)

    class Poisson(fx.Physics):
        def residual(self, u, v, c):
            return residual(u, v, 0.1 + c.density)

        def response(self, u, c):
            return u * ds(2)

    parts = {"mesh": (mesh, tags), "physics": Poisson(), "method": fx.Method(iterations=5)}
    result = fx.run(fx.Problem(**parts, supports=[bc]), "out", quiet=True)
    solved = fx.functions(result)
    assert solved["u"].function_space.mesh is mesh and np.ptp(result.density) > 0.1
    form = residual(ufl.TrialFunction(space), ufl.TestFunction(space), 0.1 + solved["density"])
    options = {"bcs": [bc], "petsc_options": LU, "petsc_options_prefix": "own"}
    plain = fem.petsc.LinearProblem(*ufl.system(form), **options).solve()
    assert largest_gap(plain, solved["u"]) < 1e-10
    for value in (source, 1 + x[0] * x[1], lambda x: 1 + x[0] * x[1]):
        problem = fx.Problem(**parts, supports=[fx.Support({"tag": 1}, value=value)])
        assert largest_gap(plain, fx.functions(result, problem)["u"]) < 1e-10
    again = fx.evaluate(solved["density"], problem).mean
    assert again == pytest.approx(result.statistics.mean)
    warm = replace(problem, design=fx.Design(initial=solved["density"]))
    assert warm.design.initial == pytest.approx(result.density)
    with pytest.raises(fx.InputError, match="must be given that very mesh"):
        fx.evaluate(solved["density"], replace(problem, mesh=fx.Box((7, 10))))
    with pytest.raises(fx.InputError, match="groups cannot go with one mesh"):
        fx.optimize(problem, groups=2)
    for supports, message in (([], "Multiple domains"), ([bc], "DirichletBC is on another")):
        with pytest.raises(fx.InputError, match=message):
            fx.optimize(fx.Problem(mesh=fx.Box((4, 4)), physics=Poisson(), supports=supports))


class Three(fx.Physics):
    def elements(self, mesh):
        scalar = element("Lagrange", mesh.basix_cell(), 1)
        return {
            "v": element("Lagrange", mesh.basix_cell(), 1, shape=(2,)),
            "a": scalar,
            "b": scalar,
        }

    def residual(self, u, v, c):
        pairs = zip(u, v, strict=True)
        return c.simp * sum(ufl.inner(ufl.grad(a), ufl.grad(b)) for a, b in pairs) * c.dx

    def response(self, u, c):
        return (u[0][0] + 10 * u[0][1] + 100 * u[1] + 1000 * u[2]) * c.dx


def test_conditions_find_their_fields():
    mesh, tags = tagged_square()
    elements = [*Three().elements(mesh).values()]
    mixed = fem.functionspace(mesh, mixed_element(elements))
    vectors, scalars = (fem.functionspace(mesh, each) for each in elements[:2])

    def held(space, value):
        dofs = fem.locate_dofs_topological(space, 1, tags.find(1))
        return fem.dirichletbc(np.array(value, dtype=float), dofs, space)

    def digits(*supports):
        return solid_response(mesh=mesh, physics=Three(), supports=supports).mean

    spaces = mixed.sub(0).sub(0), mixed.sub(0).sub(1), mixed.sub(1), mixed.sub(2)
    assert digits(*map(held, spaces, (1, 2, 3, 4))) == pytest.approx(4321)
    apart = [fx.Support(held(scalars, value), field=name) for name, value in (("b", 8), ("a", 7))]
    assert digits(held(vectors, (5, 6)), *apart) == pytest.approx(8765)
    assert digits(held(vectors.sub(1), 1), held(vectors.sub(0), 2), *apart) == pytest.approx(8712)
    with pytest.raises(fx.InputError, match="fits 'a' and 'b'"):
        digits(held(scalars, 1))
    with pytest.raises(fx.InputError, match="that of no field"):
        digits(held(fem.functionspace(mesh, ("Lagrange", 2)), 1))


def test_what_gmsh_reads_has_its_names():
    def read(comm):
        return dolfinx.io.gmsh.read_from_msh(MESHES / "bar_tetrahedron.msh", comm)

    parts = {"supports": [fx.Support({"tag": "left"})], "physics": fx.Heat()}
    parts["loads"] = [fx.Load({"tag": "right"}, 1)]
    expected = solid_response(mesh=fx.MeshFile(MESHES / "bar_tetrahedron.msh"), **parts).mean
    for mesh in (read(WORLD), read):
        assert solid_response(mesh=mesh, **parts).mean == pytest.approx(expected)


class Axisymmetric(fx.Physics):
    degree = 2

    def volume_weight(self, x):
        return 2 * np.pi * x[0]

    def residual(self, u, v, c):
        return c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * 2 * np.pi * c.x[0] * c.dx


def test_a_cylinder_is_right_in_its_loads_volume_and_filter():
    """Heat enters one end evenly, so it flows along the axis: the work is Q² L / (π R²)."""
    problem = fx.Problem(
        mesh=fx.Box((8, 6), size=(2, 3)),
        physics=Axisymmetric(),
        supports=[fx.Support({"y": 0})],
        loads=[fx.Load({"y": 3}, 5)],
        design=fx.Design(filter_radius=0.6, filter_boundary="truncate", projection="none"),
    )
    assert fx.evaluate(np.ones(48), problem).mean == pytest.approx(25 * 3 / (4 * np.pi))
    problem.constraints = [fx.Constraint("volume", at_most=1)]
    core = np.repeat([1.0, 0], 24)  # up to half the radius
    assert fx.evaluate(core, problem).constraints[0].value == pytest.approx(1 / 4)
    centres = np.array([(0.125 + 0.25 * i, 0.25 + 0.5 * j) for i, j in np.ndindex(8, 6)])
    cones = (0.6 - np.linalg.norm(centres[:, None] - centres, axis=2)).clip(0) * centres[:, 0]
    with fx.Evaluator(problem) as evaluator:
        assert evaluator.density(core) == pytest.approx(cones @ core / cones.sum(axis=1))
    assert fx.taylor_test(problem) > 1.9
    with pytest.raises(fx.InputError, match="volume_weight is not symmetric"):
        fx.optimize(replace(problem, symmetry=fx.Symmetry("x", distance=False)))


def test_a_tag_that_nothing_has():
    mesh, tags = tagged_square()

    class Forgetful(fx.Heat):
        def linear(self, v, c):
            return v * ufl.ds((2, 9), domain=mesh, subdomain_data=tags)

    with pytest.warns(fx.ProblemWarning, match="the tag 9") if WORLD.rank == 0 else nullcontext():
        solid_response(mesh=mesh, physics=Forgetful(), supports=[fx.Support({"x": 0})], loads=[])
