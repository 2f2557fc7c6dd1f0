"""The states and the stresses of a design, for the results."""

import dolfinx
import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..design.parametrization import PhysicalDensity
from ..responses.stress import relaxed
from ..solvers.base import Accuracy
from ..solvers.model import Task
from .equations import Equations


def nominal_states(equations: Equations, physical: PhysicalDensity) -> list[Array]:
    """On rank 0, that of each load case, with a row per node of the mesh."""
    case, physical, model = equations.case(None), equations.on_mesh(physical), equations.model
    if equations.groups.index > 0:
        return []
    states = model.states(physical.in_scenario(case)[0], physical.penalty, case)
    return [equations.domain.gather_nodes(model.space.fields.at_nodes(u)) for u in states]


def mode_shapes(equations: Equations, physical: PhysicalDensity) -> dict[str, Array]:
    """The nominal modes of the responses, by name. Each has a largest entry of 1."""
    model, domain, shapes = equations.model, equations.domain, {}
    if not any(response.further_solves for response in model.forms.responses):
        return {}
    physical, task = equations.on_mesh(physical), Task(rough=Accuracy.FAIR)
    solved, _ = next(equations.solve(physical, [equations.loading(np.zeros(0))], task))
    for load_case, named in zip(model.space.load_cases, solved.shapes(), strict=True):
        for name, shape in named.items():
            suffix = f" ({load_case})" * (load_case is not None and "buckling" in name)
            nodal = model.space.fields.at_nodes(shape) / parallel.largest(domain.comm, abs(shape))
            shapes[name + suffix] = domain.gather_nodes(nodal)
    return shapes


def as_functions(
    equations: Equations, physical: PhysicalDensity, sample: Array | None
) -> dict[str, dolfinx.fem.Function]:
    """The density and each field of each load case in one scenario, by their names."""
    case, model, domain = equations.case(sample), equations.model, equations.domain
    density, space = equations.on_mesh(physical).in_scenario(case)[0], model.space
    functions = {"density": dolfinx.fem.Function(domain.cellwise)}
    domain.fill(functions["density"], density)
    states = model.states(density, physical.penalty, case)
    for load_case, state in zip(space.load_cases, states, strict=True):
        suffix = f" ({load_case})" * (load_case is not None)
        functions |= {f.name + suffix: space.fields.function(f, state) for f in space.fields.all}
    for name, function in functions.items():
        function.name = name
    return functions


def von_mises(
    equations: Equations, physical: PhysicalDensity, sample: Array | None
) -> Array | None:
    """As in `Stress`, for every cell and the worst load case. None without a stress."""
    if (stress := equations.model.forms.von_mises) is None:
        return None
    case = equations.case(sample)
    density = equations.on_mesh(physical).in_scenario(case)[0]
    states = equations.model.states(density, physical.penalty, case)
    heatings = equations.model.space.factors(case)[:, -1]
    largest = np.array([*map(stress.largest, states, heatings)]).max(axis=0)
    largest = largest * relaxed(density, equations.problem.physics.contrast)[0]
    return parallel.concatenate(equations.groups.world, equations.cells.from_meshes(largest)[0])
