"""An iteration of the demos with forms of their own, against the same solves in plain DOLFINx."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import fx_stochtop as fx
from fx_stochtop.analysis.equations import Equations
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.loop.state import initial_state
from fx_stochtop.optimize import iterate
from validation.runs import demo

from .tools import MPI, Rows, seconds

# isort: split
import dolfinx.fem.petsc
import ufl
from dolfinx import fem

ITERATIONS, WARMING = 25, 2


def pdes() -> Rows:
    for command in ("stokes.py", "large_deflection.py", "thermal_stress.py"):
        problem = replace(demo(command).problem, method=fx.Method(deterministic=True))
        # So light that Newton's method needs no load steps, which the plain script lacks
        problem.loads = [replace(load, force=np.divide(load.force, 4)) for load in problem.loads]
        plan, times = make_plan(problem, MPI.COMM_SELF, 1), []
        steps, equations = iterate(plan, initial_state(plan)), plan.analysis.equations
        solve = plain(equations, symmetric=command != "thermal_stress.py")
        for _ in range(ITERATIONS):
            designs: list[Any] = []
            ours = seconds(lambda: designs.append(next(steps)))  # noqa: B023
            times.append((ours, seconds(partial(solve, equations.on_mesh(designs[0])))))
        ratio = np.divide(*np.sum(times[WARMING:], axis=0))
        yield f"An iteration of `{command}`, against plain DOLFINx", f"{ratio:.2f} × the time"


def plain(equations: Equations, symmetric: bool) -> Callable[[Any], None]:
    """State, adjoint and gradient. Newton starts at the last state, and the factors are reused."""
    problem, space, domain = equations.problem, equations.model.space, equations.domain
    c = fx.Context(domain, problem.physics.contrast, equations.case(None).parameters)
    u, z, g = (fem.Function(space.functions) for _ in range(3))
    v, split = ufl.TestFunction(space.functions), space.fields.split
    g.x.array[:] = space.prescribed
    bcs = [fem.dirichletbc(g, [np.flatnonzero(space.fixed).astype(np.int32)] * 2, space.functions)]
    work: Any = 0
    for number, load in enumerate(problem.loads, 1):
        traction = np.divide(load.force, equations.selections[f"load {number}"].size)
        work += ufl.dot(c.constant(traction), ufl.as_vector([v[0], v[1]])) * c.ds(load.where)
    residual = ufl.algorithms.expand_derivatives(problem.physics.residual(split(u), split(v), c))
    residual -= work
    response = problem.physics.response(split(u), c) or ufl.action(work, u)
    d_state = fem.form(ufl.derivative(response, u))
    d_density = fem.form(ufl.derivative(response - ufl.action(residual, z), c.density))

    options = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
    options |= {"pc_type": "cholesky" if symmetric else "lu", "mat_mumps_icntl_14": "100"}
    settings: Any = {"bcs": bcs, "petsc_options_prefix": f"plain_{problem.name}_"}
    state: Any
    if nonlinear := equations.model.forms.residual is not None:
        options |= {"snes_linesearch_type": "basic", "snes_error_if_not_converged": "1"}
        state = dolfinx.fem.petsc.NonlinearProblem(residual, u, petsc_options=options, **settings)
    else:
        forms = ufl.system(ufl.replace(residual, {u: ufl.TrialFunction(space.functions)}))
        if forms[1].empty():
            forms = forms[0], ufl.dot(fem.Function(space.functions), v) * c.dx
        state = dolfinx.fem.petsc.LinearProblem(*forms, u=u, petsc_options=options, **settings)

    def solve(physical: Any) -> None:
        domain.fill(c.density, physical.density)
        c.penalty.value = physical.penalty
        c.advance(*physical.progress)
        state.solve()
        if nonlinear:
            state.solver.computeJacobian(state.x, state.A)
        source = dolfinx.fem.petsc.assemble_vector(d_state)
        bcs[0].set(source.array, alpha=0)
        (state.solver.getKSP() if nonlinear else state.solver).solveTranspose(source, z.x.petsc_vec)
        fem.assemble_vector(d_density)

    return solve
