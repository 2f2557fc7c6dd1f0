"""Refuses supports and loads with which the state equation makes no sense."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import dolfinx
import numpy as np
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array, Indices, Mask
from ..common.errors import InputError, warn
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.mesh import MeshFile
from ..problem import Problem
from ..readers.grid import connected
from ..solvers.forms import Forms
from ..solvers.space import StateSpace


class FreeMotionError(InputError):
    """The part, or a piece of it, is not held."""


def check_supports(space: StateSpace, forms: Forms, cases: Sequence[Case]) -> None:
    """A motion of one connected part that no support or spring stops must at least cost energy."""
    for motions, own_names in _unstopped_motions(space):
        # The forms' space may have imaginary parts too.
        nodal = np.zeros((len(motions), space.domain.owned_nodes, forms.space.width))
        nodal[:, :, : space.width] = motions.reshape(*nodal.shape[:2], space.width)
        motions = nodal.reshape(len(nodal), forms.space.size)
        for case in cases:
            forms.prepare(np.ones(len(space.domain.centres)), 1.0, case)
            # Each may cost something, and a combination nothing.
            candidates = [*motions, _cheapest(forms, motions)]
            names = [*own_names, "a level that its fields share"]
            for motion, name in zip(candidates, names, strict=True):
                if _costs_nothing(forms, motion):
                    raise FreeMotionError(
                        f"support: the supports leave {name} free. Add or widen a support"
                    )


def check_loads(forms: Forms, cases: Iterable[Case]) -> Mask:
    """Something must drive the state in one of the cases. Returns the owned nodes with a force."""
    space = forms.space
    forced, working = np.zeros((2, space.size), dtype=bool)
    for case in cases:
        forms.prepare(np.ones(len(space.domain.centres)), 1.0, case)
        forced |= space.forces(case).any(axis=0)
        working |= forms.loads(case).any(axis=0)
    moved = not space.homogeneous
    if not space.domain.count(working & space.free) and (not moved or forms.is_work):
        fault = "act only on fixed degrees of freedom" if space.domain.count(forced) else "are zero"
        advice = (
            ". A support's value moves it, but the response is the work of the loads. State the "
            "force instead, or give the physics a response of its own"
        )
        raise InputError(
            f"load: nothing loads the part: there are no loads, or they {fault}" + advice * moved
        )
    return np.asarray((forced & space.free).reshape(-1, space.width).any(axis=1))


def refuse_loads_on_voids(forms: Forms, cases: Iterable[Case]) -> None:
    domain = forms.space.domain
    # What the forms put on the boundary, the solid takes where it reaches that.
    facets = domain.entities(domain.dim - 1)
    outer = domain.sum_at(facets[domain.on_boundary(np.arange(len(facets)))], np.ones(1)) > 0
    inner = np.repeat(~outer[: domain.owned_nodes], forms.space.width)
    for case in cases:
        forms.prepare(np.zeros(len(domain.volumes)), 1.0, case)
        if domain.count(inner & (forms.body_load(case) != 0)):
            raise InputError(
                "a solid cannot go with a body force or a source that acts in the voids too, since "
                "it has none. State a self_weight, or a load on a region"
            )


def warn_of_unknown_names(cases: Sequence[Case]) -> None:
    known = {None} | {force.name for case in cases for force in case.forces}
    for name in {name for case in cases for _, name in case.transforms} - known:
        warn(f"an uncertainty changes the load {name!r}, but no load of that name acts")


def warn_of_the_deck(problem: Problem, comm: MPI.Comm) -> None:
    """Of what a mesh file says of the physics, and the problem does not."""
    if not isinstance(mesh := problem.mesh, MeshFile):
        return
    for key, values in parallel.on_root(comm, lambda: mesh.grid.physics).items():
        own = getattr(problem.physics, key, None)
        texts = (f"{v:g}" if isinstance(v, float) else repr(v) for v in sorted(values))
        listing = " and ".join(texts)
        said = f"{Path(mesh.file).name} has {key} = {listing}"
        if own is None and key == "thickness" and values - {1}:
            warn(f"{said}, but this physics has none: state its loads per unit of thickness")
        elif own is not None and len(values) > 1:
            warn(f"{said}, but the problem's {key} of {own!r} holds in all cells")
        elif own is not None and any(_differ(value, own) for value in values):
            advice = f"To take it over, add to [physics]: {key} = {listing}"
            warn(f"{said}, the problem {own!r}. {advice}")


def _differ(a: object, b: object) -> bool:
    if isinstance(a, float | int) and isinstance(b, float | int):
        return not math.isclose(a, b, rel_tol=1e-3)
    return a != b


def _unstopped_motions(space: StateSpace) -> Iterator[tuple[Array, list[str]]]:
    """For each connected part that has any: a row for each, and their names."""
    domain, modes = space.domain, space.rigid_modes()[:, : space.size]
    parts, count = _connected_parts(domain)
    for part in range(count):
        own = modes * np.repeat(parts == part, space.width)
        held = own[:, ~space.free | (space.springs > 0)]
        values, vectors = np.linalg.eigh(parallel.reduce(space.comm, held @ held.T))
        free, names = vectors.T[values <= 1e-13 * values.max()], []
        for weights in free:
            main = int(np.abs(weights).argmax())
            if space.width != domain.dim:
                name = "the level of the state"
            elif np.abs(weights[domain.dim :]).max() > 1e-6:
                name = "a rigid-body rotation"
            else:
                name = f"a rigid-body translation along {checks.AXES[main]}"
            names.append(name + f" of one of the mesh's {count} separate parts" * (count > 1))
        if names:
            yield free @ own, names


def _cheapest(forms: Forms, motions: Array) -> Array:
    """The combination that takes the least force."""
    space = forms.space
    forces = np.array([forms.action(space.local(motion))[space.free] for motion in motions])
    triangles = parallel.concatenate(space.comm, np.linalg.qr(forces.T, "r"))
    return np.asarray(np.linalg.svd(triangles)[2][-1] @ motions)


def _costs_nothing(forms: Forms, motion: Array) -> bool:
    """Against the same motion with random signs, in which nothing cancels."""
    space, signs = forms.space, np.random.default_rng(0).choice([-1, 1], len(motion))
    forces = [forms.action(space.local(m))[space.free] for m in (motion, signs * motion)]
    smooth, rough = parallel.reduce(space.comm, np.abs(forces).max(axis=1, initial=0), MPI.MAX)
    return bool(smooth <= 1e-11 * rough)


def _connected_parts(domain: Domain) -> tuple[Indices, int]:
    """The part that each owned node belongs to, and the number of parts."""
    labels = connected(domain.cell_nodes, len(domain.nodes))
    counts = domain.comm.allgather(labels.max(initial=-1) + 1)
    labels = labels + sum(counts[: domain.comm.rank])
    owners = dolfinx.fem.Function(domain.nodal).x
    owners.array[:] = labels
    owners.scatter_forward()
    links = np.unique(np.column_stack([labels, owners.array.astype(int)]), axis=0)
    merged = connected(parallel.concatenate(domain.comm, links), sum(counts))
    return merged[labels[: domain.owned_nodes]], int(merged.max()) + 1
