"""An input deck of CalculiX. Nodes and elements count from 1 in stored order."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import batched

import numpy as np
from scipy import sparse

from ...common.arrays import Array, Indices
from ...common.errors import InputError
from ...physics.base import mass_density_of
from ...readers.grid import EDGES, MIDDLES, MIRRORED
from .constraints import DeckConstraints
from .cut import CutModel, Step

PLANES = {"stress": "CPS", "strain": "CPE"}
MODES = 4
MASSLESS = 1e-30  # CalculiX wants a density
PER_LINE, LONGEST_COMMENT = 8, 120
FACTOR = "{:.5e}"  # of a modulus. It bounds the number of materials under a random field.


def deck(model: CutModel) -> str:
    model = _on_edges(model)
    nodes = np.unique(model.grid.cells[model.elements])
    # Elements that are alike in every step share a set.
    rounded = np.vectorize(lambda factor: float(FACTOR.format(factor)))
    factors = np.hstack([rounded(np.c_[s.factors, s.masses * model.vibrates]) for s in model.steps])
    rows, sets = np.unique(factors, axis=0, return_inverse=True)
    levels, materials = np.unique(rows.reshape(-1, 2), axis=0, return_inverse=True)
    materials = materials.reshape(len(rows), -1)
    made = "cut at density 0.5" if model.counted is None else "finished"
    constraints = DeckConstraints(model, nodes)
    lines = [
        _comment(f"{model.name}, {made} by fx_stochtop"),
        *_mesh(model, nodes, sets),
        *_materials(model, levels, materials[:, 0]),
        *_supports(model, nodes, constraints),
    ]
    for number, step in enumerate(model.steps):
        lines += [f"{_comment(step.title)}\n*STEP\n*STATIC"]
        lines += _changes(materials[:, number], materials[:, max(0, number - 1)])
        lines += [f"*TEMPERATURE\nNALL, {_real(step.heating)}"] * _is_heated(model)
        held = {dof: values[number] for dof, values in constraints.held.items()}
        lines += [*_loads(step, held, nodes), *_output(model)]
        for modal in step.modal:
            if modal.response == "buckling":
                lines += [f"** under {modal.scale:g} times the loads\n*STEP\n*BUCKLE\n{MODES}"]
                lines += _loads(step, held, nodes, modal.scale)
            else:
                lines += [f"*STEP\n*FREQUENCY\n{modal.count - 1 + MODES}"]
            lines += ["*NODE FILE, OUTPUT=2D\nU\n*NODE PRINT, FREQUENCY=0\n*EL PRINT, FREQUENCY=0"]
            lines += ["*END STEP"]
    return "\n".join(lines) + "\n"


def _on_edges(model: CutModel) -> CutModel:
    """CalculiX has no nodes in the middles of faces and cells. What acts on them moves outwards.

    Forces go as the displacement there follows from the other nodes, so that they do the same work.
    """
    grid, corners = model.grid, len(MIRRORED[model.grid.cell_type])
    kept = corners + len(EDGES[grid.cell_type])
    if grid.cells.shape[1] <= kept:
        return model
    cells, lumped = grid.cells[model.elements], np.c_[model.springs, model.masses]
    follows = sparse.eye_array(len(grid.points), format="lil")
    for column, middle in [*enumerate(MIDDLES[grid.cell_type], corners)][kept - corners :]:
        edges = [n for n, ends in enumerate(EDGES[grid.cell_type], corners) if {*ends} < {*middle}]
        inner, share = cells[:, column], {4: 1 / 2, 8: 1 / 4}[len(middle)]
        if (model.fixed[inner] & ~model.fixed[cells[:, edges]].all(axis=1)).any():
            raise InputError(
                "a support holds the middle of a face or cell alone, where CalculiX has no node. "
                "Widen its region to whole faces, or move it to a corner"
            )
        follows[inner, inner] = 0
        follows[inner[:, None], cells[:, edges]] = share
        follows[inner[:, None], cells[:, middle]] = -1 / 4
        np.add.at(lumped, cells[:, edges], lumped[inner, None] / len(edges))
        lumped[inner] = 0  # the neighbour has them too
    by_dof = sparse.kron(follows, sparse.eye_array(grid.points.shape[1]), format="csr")
    return replace(
        model,
        grid=replace(grid, cells=grid.cells[:, :kept]),
        springs=lumped[:, :-1],
        masses=lumped[:, -1],
        ties=replace(model.ties, links=model.ties.links @ by_dof),
        points=[replace(point, rows=point.rows @ by_dof) for point in model.points],
        steps=[replace(step, forces=follows.T @ step.forces) for step in model.steps],
    )


def _comment(text: str) -> str:
    """Nothing in it can start a line, or overrun one."""
    return "** " + ascii(text)[1:-1][:LONGEST_COMMENT]


def _real(value: float) -> str:
    """CalculiX reads 20 characters."""
    return f"{value:.12e}"


def _mesh(model: CutModel, nodes: Indices, sets: Indices) -> Iterator[str]:
    grid = model.grid
    yield "*NODE, NSET=NALL"
    for node, point in zip(nodes + 1, grid.points[nodes].tolist(), strict=True):
        yield ", ".join([str(node), *map(_real, point)])
    kind = PLANES[model.solid.plane] if grid.flat else "C3D"
    yield f"*ELEMENT, TYPE={kind}{grid.cells.shape[1]}, ELSET=EALL"
    for row in np.column_stack([model.elements, grid.upright_cells()[model.elements]]) + 1:
        yield ",\n".join(", ".join(map(str, line)) for line in batched(row, 11))
    members = np.split(model.elements[np.argsort(sets, kind="stable")], np.bincount(sets).cumsum())
    for number, elements in enumerate(members[:-1], 1):
        yield f"*ELSET, ELSET=E{number}"
        yield from _listed(elements)
    if model.counted is not None:
        yield "*NSET, NSET=COUNTED"
        yield from _listed(np.intersect1d(model.counted, nodes))


def _listed(numbers: Indices) -> Iterator[str]:
    return (", ".join(map(str, line)) for line in batched(numbers + 1, PER_LINE))


def _materials(model: CutModel, levels: Array, first: Indices) -> Iterator[str]:
    # CalculiX gives a plate its real thickness. One that does not contract has a plane stress.
    thin = model.counted is not None and model.grid.flat and model.solid.plane == "stress"
    scales = model.solid.young, mass_density_of(model.solid) or 0
    for number, (young, density) in enumerate(levels * scales, 1):
        yield f"*MATERIAL, NAME=M{number}\n*ELASTIC" + ", TYPE=ENGINEERING CONSTANTS" * thin
        e, nu, g = map(_real, (young, model.solid.poisson, young / (2 + 2 * model.solid.poisson)))
        yield f"{e},{e},{e},{nu},0,0,{g},{g}\n{g}" if thin else f"{e}, {nu}"
        yield from [f"*DENSITY\n{_real(density or MASSLESS)}"] * model.vibrates
        if _is_heated(model):
            yield f"*EXPANSION\n{_real(getattr(model.solid, 'expansion', 0))}"
    for number, material in enumerate(first, 1):
        yield f"*SOLID SECTION, ELSET=E{number}, MATERIAL=M{material + 1}"
        yield from [_real(model.solid.thickness)] * model.grid.flat


def _is_heated(model: CutModel) -> bool:
    return any(step.heating for step in model.steps)


def _dof(dof: int) -> str:
    return f"{dof // 3 + 1}, {dof % 3 + 1}"


def _supports(model: CutModel, nodes: Indices, constraints: DeckConstraints) -> Iterator[str]:
    first = len(model.grid.points)
    for number, place in enumerate(constraints.places):
        point, turns = divmod(number, 2)
        if point < len(model.points):
            yield _comment(f"{('translation', 'rotation')[turns]} of {model.points[point].name}")
        yield "*NODE" + ", NSET=POINTS" * (point < len(model.points))
        yield ", ".join([str(first + number + 1), *map(_real, place)])
    for name, own in model.sets.items():
        yield f"*NSET, NSET={name}"
        yield from _listed(np.intersect1d(own, nodes))
    for dofs, factors in constraints.equations:
        terms = [f"{_dof(dof)}, {_real(factor)}" for dof, factor in zip(dofs, factors, strict=True)]
        yield f"*EQUATION\n{len(terms)}"
        yield from map(", ".join, batched(terms, 3))
    on_nodes = np.argwhere(model.springs[nodes])
    springs = {3 * nodes[row] + axis: model.springs[nodes[row], axis] for row, axis in on_nodes}
    for count, (dof, stiffness) in enumerate((springs | constraints.springs).items(), 1):
        yield f"*ELEMENT, TYPE=SPRING1, ELSET=S{count}"
        yield f"{len(model.grid.cells) + count}, {dof // 3 + 1}"
        yield f"*SPRING, ELSET=S{count}\n{dof % 3 + 1}\n{_real(stiffness)}"
    for count, (node, mass) in enumerate(constraints.masses.items(), 1):
        yield f"*ELEMENT, TYPE=MASS, ELSET=W{count}"
        yield f"{len(model.grid.cells) + len(springs | constraints.springs) + count}, {node + 1}"
        yield f"*MASS, ELSET=W{count}\n{_real(mass)}"
    if _is_heated(model):
        yield "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 0."


def _changes(materials: Indices, before: Indices) -> Iterator[str]:
    for number in np.flatnonzero(materials != before):
        yield f"*CHANGE SOLID SECTION, ELSET=E{number + 1}, MATERIAL=M{materials[number] + 1}"


def _loads(step: Step, held: dict[int, float], nodes: Indices, scale: float = 1) -> Iterator[str]:
    yield from ["*BOUNDARY"] * bool(held)
    yield from (f"{_dof(dof)}, {dof % 3 + 1}, {_real(scale * g)}" for dof, g in held.items())
    yield "*CLOAD, OP=NEW"
    for row, axis in np.argwhere(step.forces[nodes]):
        yield f"{nodes[row] + 1}, {axis + 1}, {_real(scale * step.forces[nodes[row], axis])}"


def _output(model: CutModel) -> Iterator[str]:
    yield "*NODE FILE, OUTPUT=2D\nU\n*EL FILE\nS\n*NODE PRINT, NSET=NALL\nU"
    yield from ["*NODE PRINT, NSET=POINTS\nU"] * bool(model.points)
    yield from (f"*NODE PRINT, NSET={name}, TOTALS=YES\nRF" for name in model.sets)
    yield "*EL PRINT, ELSET=EALL\nS\n*END STEP"
