"""Refuses supports and loads with which the state equation makes no sense."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import dolfinx
import numpy as np
from mpi4py import MPI

from ..boundary.support_equations import FITTED
from ..common import checks, parallel
from ..common.arrays import Array, Indices, Mask, as_text, first_largest, in_space
from ..common.entities import connected
from ..common.errors import InputError, warn
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.meshes.file import MeshFile
from ..domain.region import Region
from ..physics.fields import Field
from ..problem import Problem, stated_responses
from ..solvers.forms import Forms
from ..solvers.space import StateSpace

MORE = "Add or widen a support"
Action = Callable[[Array], Array]


class FreeMotionError(InputError):
    """The part, or a piece of it, is not held."""


def check_supports(space: StateSpace, forms: Forms, cases: Sequence[Case], sliding: Mask) -> None:
    """A rigid motion that no support, spring or point stops must at least cost energy.

    ``sliding`` has the owned unknowns at which a normal is held.
    """
    if forms.residual is not None:
        forms.state.hold(forms.guess)
    for motions, faults in _unstopped_motions(space, sliding):
        if forms.physics.complex_state:  # with imaginary parts of 0
            nodal = motions.reshape(len(motions), -1, space.width)
            motions = np.dstack([nodal, 0 * nodal]).reshape(len(motions), -1)
        for action, case in product(_actions(forms), cases):
            forms.prepare(np.ones(len(space.domain.centres)), 1.0, case)
            # Each may cost something, and a combination nothing.
            candidates = [*motions, _cheapest(action, forms.space, motions)]
            shared = f"a level that its fields share free. {MORE}"
            for motion, fault in zip(candidates, [*faults, shared], strict=True):
                if _costs_nothing(action, forms.space, motion):
                    guess = ", or give the physics an initial_guess" * (forms.residual is not None)
                    raise FreeMotionError(f"support: the supports leave {fault}{guess}")


def check_loads(forms: Forms, cases: Iterable[Case]) -> Mask:
    """Something must drive the state in one of the cases. Returns the owned nodes with a force."""
    space = forms.space
    forced, working = np.zeros(space.size, dtype=bool), False
    for case in cases:
        forms.prepare(np.ones(len(space.domain.centres)), 1.0, case)
        forced |= space.forces(case).any(axis=0)
        working |= any([*map(space.constraints.leave, forms.loads(case))])
    moved = not space.homogeneous
    if not working and (not moved or forms.is_work) and forms.needs_loads:
        fault = "act only on fixed degrees of freedom" if space.domain.count(forced) else "are zero"
        advice = (
            ". A support's value moves it, but the response is the work of the loads. State the "
            "force instead, or give the physics a response of its own"
        )
        raise InputError(
            f"load: nothing loads the part: there are no loads, or they {fault}" + advice * moved
        )
    return space.nodes_with(forced & space.free)


def check_for_a_solid(forms: Forms, cases: Iterable[Case]) -> None:
    """Refuses what cannot be stated on the mesh of a solid within the design space."""
    domain = forms.space.domain
    strangers = {
        "a physics with elements of its own": forms.space.fields.are_stated,
        "a nonlinear residual": forms.residual is not None,
        "a volume_weight": domain.weights is not None,
    }
    for stranger in filter(strangers.get, strangers):
        raise InputError(f"a solid cannot go with {stranger}")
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


def warn_of_idle_settings(problem: Problem) -> None:
    kinds = {load.kind for load in problem.loads}
    responses = [each for each in stated_responses(problem).values() if not each.of_design]
    shaken = problem.physics.complex_state or not all(each.needs_loads for each in responses)
    if problem.masses and "acceleration" not in kinds and not (shaken or problem.part):
        warn("the masses do nothing, since no load is an acceleration, and no frequency is stated")
    if any(support.expansion for support in problem.supports) and "heating" not in kinds:
        warn("a support's expansion does nothing, since no load is a heating")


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


def _unstopped_motions(space: StateSpace, sliding: Mask) -> Iterator[tuple[Array, list[str]]]:
    """For each group of parts that has any: an owned row for each, and what to say of them."""
    parts, count = _connected_parts(space)
    modes = [space.rigid_modes(field)[:, : space.size] for field in space.fields.all]
    # Points may join separate parts.
    for group in np.arange(count).reshape((count, 1) if space.is_plain else (1, count)):
        motions, faults = [], []
        for field, whole in zip(space.fields.all, modes, strict=True):
            own = np.concatenate([whole * (parts == part) for part in group])
            for weights in _unstopped(space, own, sliding):
                motions.append(weights @ own)
                by_part = weights.reshape(len(group), -1)
                largest = by_part[first_largest(np.linalg.norm(by_part, axis=1))]
                faults.append(_fault(space, field, largest, count))
        if motions:
            yield np.array(motions), faults


def _unstopped(space: StateSpace, modes: Array, sliding: Mask) -> Array:
    """The combinations of these owned modes that nothing holds. Translations come first."""
    springs = space.lumped.rows
    norms = np.sqrt(space.constraints.products(springs, springs).diagonal())
    stretched = parallel.reduce(space.comm, modes @ springs.T) / norms
    held = np.hstack([modes - space.expand(modes), modes[:, space.springs > 0]])
    squares = parallel.reduce(space.comm, held @ held.T) + stretched @ stretched.T
    # The normals of two faces fit the same axis only so well.
    leeway = FITTED**2 * parallel.reduce(space.comm, modes[:, sliding] @ modes[:, sliding].T)
    values = np.linalg.eigvalsh(squares - leeway)
    free = np.linalg.eigh(squares)[1].T[values <= 1e-13 * values.max()]
    turning = np.arange(len(modes)) % (3 * space.domain.dim - 3) >= space.domain.dim
    return np.asarray(np.linalg.svd(free * turning)[0].T[::-1] @ free) if len(free) else free


def _fault(space: StateSpace, field: Field, weights: Array, parts: int) -> str:
    """Of the motion with these weights of a field's rigid modes."""
    domain, several, advice, detail = space.domain, len(space.fields.all) > 1, MORE, ""
    if field.width != domain.dim:
        name = "the level of the " + (field.name if several else "state")
        if several:
            corner = dict(zip(checks.AXES, domain.points_in(Region())[0].tolist(), strict=False))
            advice = f"Hold it at one point, as by fx.Support({corner}, field={field.name!r})"
    elif np.abs(weights[domain.dim :]).max() > FITTED * np.abs(weights).max():
        name, detail = "a rigid-body rotation", f", about {_axis_of(weights, domain)}"
    else:
        name = f"a rigid-body translation along {_direction(weights[: domain.dim])}"
    name += f" of the {field.name}" * (several and field.width == domain.dim)
    name += f" of one of the mesh's {parts} separate parts" * (parts > 1)
    return f"{name} free{detail}. {advice}"


def _axis_of(weights: Array, domain: Domain) -> str:
    """That of a rotation, through its point nearest to the middle of the mesh."""
    size, dim = (domain.upper - domain.lower).max(), domain.dim
    turn = np.pad(weights[dim:], (6 - 2 * dim, 0)) / size
    offset = np.cross(turn, in_space(weights[:dim])) / (turn @ turn)
    nearest = (domain.lower + domain.upper) / 2 + offset[:dim]
    place = as_text(nearest.round(3 - math.floor(math.log10(size))))
    return place if dim == 2 else f"the axis along {_direction(turn)} through {place}"


def _direction(vector: Array) -> str:
    unit = (vector / np.linalg.norm(vector)).round(2)
    unit *= np.sign(unit[np.abs(unit).argmax()])
    return checks.AXES[unit.argmax()] if np.count_nonzero(unit) == 1 else as_text(unit)


def _actions(forms: Forms) -> Iterator[Action]:
    """A, and with several fields Aᵀ too: a free temperature stresses a part, but heats nothing."""
    yield forms.bare_action
    if len(forms.space.fields.all) > 1:
        yield partial(forms.bare_action, transpose=True)


def _cheapest(action: Action, space: StateSpace, motions: Array) -> Array:
    """The combination that takes the least force."""
    forces = np.array([action(space.local(motion))[space.free] for motion in motions])
    triangles = parallel.concatenate(space.comm, np.linalg.qr(forces.T, "r"))
    return np.asarray(np.linalg.svd(triangles)[2][-1] @ motions)


def _costs_nothing(action: Action, space: StateSpace, motion: Array) -> bool:
    """In each field's rows, against the same motion with random signs, in which nothing cancels."""
    signs, fields = np.random.default_rng(0).choice([-1, 1], len(motion)), space.fields
    forces = np.abs([space.reduce(action(space.local(m))) for m in (motion, signs * motion)])
    by_field = [forces[:, fields.unknowns_of(field)[: space.size]] for field in fields.all]
    sizes = parallel.reduce(space.comm, [own.max(axis=1, initial=0) for own in by_field], MPI.MAX)
    return bool(np.all(sizes[:, 0] <= 1e-11 * sizes[:, 1]))


def _connected_parts(space: StateSpace) -> tuple[Indices, int]:
    """The part that each owned unknown belongs to, and the number of parts."""
    domain, dofmap = space.domain, space.functions.dofmap
    labels = connected(domain.cell_nodes, len(domain.nodes))
    counts = domain.comm.allgather(labels.max(initial=-1) + 1)
    labels = labels + sum(counts[: domain.comm.rank])
    owners = dolfinx.fem.Function(domain.nodal).x
    owners.array[:] = labels
    owners.scatter_forward()
    links = np.column_stack([labels, owners.array.astype(int)])[domain.owned_nodes :]
    links = np.unique(links, axis=0)
    merged = connected(parallel.concatenate(domain.comm, links), sum(counts))
    parts = np.empty(len(space.fixed) // dofmap.bs, dtype=int)
    parts[dofmap.list] = merged[labels[domain.nodal.dofmap.list[:, :1]]]
    return parts.repeat(dofmap.bs)[: space.size], int(merged.max()) + 1
