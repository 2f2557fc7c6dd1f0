"""Refuses supports and loads with which the state equation makes no sense."""

from collections.abc import Iterator
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .. import checks, parallel
from ..arrays import Array, Indices
from ..domain.case import Case
from ..domain.domain import Domain
from ..errors import InputError
from .model import Model
from .space import StateSpace


def check_supports(model: Model, nominal: Case) -> None:
    """A motion of one connected part that no support stops must at least cost energy."""
    space, matrix = model.space, None
    for motion, name in _unstopped_motions(space):
        if matrix is None:
            matrix = model.assemble(np.ones(len(space.domain.centres)), 1.0, nominal)
        if _costs_nothing(matrix, motion):
            raise InputError(f"support: the supports leave {name} free. Add or widen a support")


def check_mirror_image(space: StateSpace, nominal: Case, axis: int) -> None:
    """Supports and fixed loads must be balanced about the middle, or a mirrored sample is wrong."""
    domain = space.domain
    along = domain.nodes[: domain.owned_nodes, axis]
    offsets = (2 * along - domain.lower[axis] - domain.upper[axis]) / (domain.upper - domain.lower)[
        axis
    ]
    fields = {"supports": 1.0 * ~space.free, "loads": np.abs(space.forces(nominal)).sum(axis=0)}
    for name, values in fields.items():
        nodal = values.reshape(-1, space.width)
        sums = parallel.reduce(space.comm, [offsets**k @ nodal for k in (0, 1, 3)])
        if np.abs(sums[1:]).max() > 1e-6 * sums[0].max():
            raise InputError(
                f"symmetry: the {name} are not symmetric in {checks.AXES[axis]}, so a sample "
                "cannot stand for its mirror image. Set distance = false"
            )


def _unstopped_motions(space: StateSpace) -> Iterator[tuple[Array, str]]:
    domain, modes = space.domain, space.rigid_modes()[:, : space.size]
    parts, count = _connected_parts(domain)
    for part in range(count):
        own = modes * np.repeat(parts == part, space.width)
        held = own[:, ~space.free]
        values, vectors = np.linalg.eigh(parallel.reduce(space.comm, held @ held.T))
        for weights in vectors.T[values <= 1e-13 * values.max()]:
            main = int(np.abs(weights).argmax())
            if space.width != domain.dim:
                name = "the level of the state"
            elif np.abs(weights[domain.dim :]).max() > 1e-6:
                name = "a rigid-body rotation"
            else:
                name = f"a rigid-body translation along {checks.AXES[main]}"
            yield (
                weights @ own,
                name + f" of one of the mesh's {count} separate parts" * (count > 1),
            )


def _costs_nothing(matrix: Any, motion: Array) -> bool:
    given, product = matrix.createVecs()
    matrix.getDiagonal(product)
    product.array[:] *= motion
    scale = product.norm(PETSc.NormType.INFINITY)
    given.array[:] = motion
    matrix.mult(given, product)
    free = product.norm(PETSc.NormType.INFINITY) <= 1e-11 * scale
    given.destroy()
    product.destroy()
    return bool(free)


def _connected_parts(domain: Domain) -> tuple[Indices, int]:
    """The part that each owned node belongs to, and the number of parts."""

    def components(pairs: np.ndarray, size: int) -> tuple[int, Indices]:
        graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
        return connected_components(graph, directed=False) if size else (0, np.zeros(0, int))

    cells = domain.cell_nodes
    edges = np.column_stack([np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()])
    count, labels = components(edges, len(domain.nodes))
    counts = domain.comm.allgather(count)
    labels = labels + sum(counts[: domain.comm.rank])
    owners = dolfinx.fem.Function(domain.nodal).x
    owners.array[:] = labels
    owners.scatter_forward()
    links = np.unique(np.column_stack([labels, owners.array.astype(int)]), axis=0)
    count, merged = components(parallel.concatenate(domain.comm, links), sum(counts))
    return merged[labels[: domain.owned_nodes]], count
