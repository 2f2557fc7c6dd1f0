"""A check of the whole gradient."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .analysis.plan import make_plan
from .common import parallel
from .common.arrays import Array
from .design.parametrization import Material
from .method.settings import Method
from .problem import Problem

STEPS = 0.02 / 2 ** np.arange(5)


def taylor_test(problem: Problem, *, seed: int = 0, comm: MPI.Intracomm = MPI.COMM_WORLD) -> float:
    """Assert that the objective's gradient is right, through filter, projection, scenario and PDE.

    At a random design, in three random scenarios, the error of the linear prediction must fall
    with the square of the step. Returns the order that was observed.
    """
    method = Method(
        preset=problem.method.preset,
        iterations=1,
        solver=problem.method.solver,
        petsc_options=problem.method.petsc_options,
    )
    plan = make_plan(replace(problem, symmetry=None, method=method), comm, None)
    with plan.analysis as analysis:
        design, cells, random = plan.design, analysis.cells, np.random.default_rng(seed)
        samples = plan.scenarios.at(random.random((3, len(plan.scenarios.names))))
        x = np.where(
            design.active, random.uniform(0.4, 0.8, cells.count)[cells.block], design.start()
        )
        direction = design.active * random.uniform(-0.5, 1, cells.count)[cells.block]
        material = design.material(x, 1, 1)

        def risk(responses: Array) -> tuple[float, Array]:
            return problem.objective(responses, np.full(len(samples), 1 / len(samples)))

        def moved(step: float) -> Material:
            return replace(material, filtered=design.filter(x + step * direction))

        responses, gradients = analysis.solve(material, samples)
        value, slopes = risk(responses)
        slope = parallel.total(comm, design.backward(slopes @ np.array(gradients)) @ direction)
        values = np.array([risk(analysis.responses(moved(step), samples))[0] for step in STEPS])
    errors = np.abs(values - value - STEPS * slope)
    if errors.max() <= 1e-12 * np.abs(values).max():
        return np.inf  # the objective is linear, and the prediction exact
    order = float(np.log2(errors[:-1] / errors[1:])[-2:].min())
    if not order > 1.9:
        raise AssertionError(f"the gradient is wrong: errors {errors} fall with order {order:.2f}")
    return order
