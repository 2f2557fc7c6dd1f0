"""The statement of a problem."""

import copy
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dolfinx
from mpi4py import MPI

from .boundary.boundary import Mounting, numbered
from .boundary.loads import Load
from .boundary.lumped import Mass, Spring
from .boundary.points import Point
from .boundary.support import Support
from .common import checks, parallel
from .common.errors import InputError, naming, warn
from .common.overrides import owner
from .constraint import RESPONSES, Constraint
from .design.settings import Design, Part, Passive
from .design.symmetry import Symmetry
from .domain.meshes.base import MeshSource
from .domain.meshes.box import Box
from .domain.meshes.file import MeshFile
from .domain.meshes.own import FORMS, MeshFunction, OwnMesh, cell_values
from .domain.region import Region, as_region, point_of
from .method.risk import Mean, PNorm, Risk
from .method.settings import FOR_FRAGILE, FOR_WEBS, PRESETS, Method, Preset
from .physics.base import Physics, states_residual
from .physics.elasticity import Elasticity
from .readers.grid import Reference
from .responses.base import Response
from .responses.totals import MaterialMass
from .uncertainty.base import Uncertainty

MOST_CONSTRAINTS = 20
LISTED: dict[str, type] = {
    **{"points": Point, "supports": Support, "springs": Spring, "masses": Mass, "loads": Load},
    **{"passive": Passive, "uncertainties": Uncertainty, "constraints": Constraint},
}


@dataclass(kw_only=True)
class Problem:
    """Minimize risk[J(ρ, ξ)] over the density ρ, subject to limits, for random scenarios ξ.

    Unless it has your own DOLFINx objects, it holds descriptions only, and fits any communicator.

    >>> problem = fx.Problem(
    ...     mesh=fx.Box((24, 8)),
    ...     supports=[fx.Support({"x": 0})],
    ...     loads=[fx.Load({"x": 24, "y": 4}, force=(0, -1))],
    ...     uncertainties=[fx.LoadDirection(range=(-30, 30))],
    ...     design=fx.Design(volume_fraction=0.4),
    ... )

    Attributes:
        mesh: A `Box`, a `MeshFile`, a DOLFINx mesh, or a tuple of one and its ``MeshTags``. A
            function from a communicator to one of the last two lets groups of ranks work at once.
        physics: The state equation, which ``supports``, ``springs`` and ``loads`` complete. A
            support may be a ``DirichletBC``.
        points: Reference points, on which those and the ``masses`` can act.
        uncertainties: Independent of each other. With none, the problem is deterministic.
        design: The volume, the filter and the projection; also ``passive`` and ``symmetry``.
        objective: A risk measure, of the physics' own response or of the one that it names.
        constraints: Limits on the risks of any responses.
        method: How to optimize.
        part: If given, `run` goes on to `finish` the design as a solid.
        name: Names the result folder, and titles the pictures.
    """

    mesh: Box | MeshFile | dolfinx.mesh.Mesh | tuple[Any, ...] | Callable[[Any], Any]
    physics: Physics = field(default_factory=Elasticity)
    points: Sequence[Point] = ()
    supports: Sequence[Support] = ()
    springs: Sequence[Spring] = ()
    masses: Sequence[Mass] = ()
    loads: Sequence[Load] = ()
    passive: Sequence[Passive] = ()
    uncertainties: Sequence[Uncertainty] = ()
    design: Design = field(default_factory=Design)
    symmetry: Symmetry | None = None
    objective: Risk = field(default_factory=Mean)
    constraints: Sequence[Constraint] = ()
    method: Method = field(default_factory=Method)
    part: Part | None = None
    name: str = "problem"

    def __post_init__(self) -> None:
        mesh_source(self)
        self.supports = [
            Support(each) if isinstance(each, dolfinx.fem.DirichletBC) else each
            for each in checks.items("supports", self.supports)
        ]
        for key, kind in LISTED.items():
            entries = checks.items(key, getattr(self, key))
            setattr(self, key, tuple(checks.instance(f"each of {key}", e, kind) for e in entries))
        parts = {"physics": Physics, "design": Design, "objective": Risk, "method": Method}
        for key, kind in (*parts.items(), ("name", str)):
            checks.instance(key, getattr(self, key), kind)
        if not states_residual(self.physics) and owner(type(self.physics), "bilinear") is Physics:
            raise InputError("physics: it needs a method residual(u, v, c), or bilinear(u, v, c)")
        if self.physics.stated_thickness is not None:
            checks.number("stated_thickness", self.physics.stated_thickness, above=0)
        if callable(self.design.initial):
            initial = cell_values("design: initial", self.design.initial, self.mesh)
            self.design = replace(self.design, initial=initial)
        if not callable(self.physics.volume_weight):
            raise InputError("physics: volume_weight must be a method, which takes the points")
        if self.physics.degree is not None:
            checks.integer("physics: degree", self.physics.degree, most=2)
        if self.part is not None:
            checks.instance("part", self.part, Part)
        if self.symmetry is not None:
            _check_symmetry(checks.instance("symmetry", self.symmetry, Symmetry), self.design)

        for number, uncertainty in enumerate(self.uncertainties, 1):
            with naming(f"uncertainty {number}"):
                uncertainty.check_problem(self)
        if (response := self.objective.response) is not None:
            with naming("objective"):
                self.objective.response = checks.as_kind("response", response, Response, RESPONSES)
        for asker, response in stated_responses(self).items():
            with naming(asker):
                response.check_problem(self)
        _check_goals(self)
        for name, count in Counter(point.name for point in self.points).items():
            if count > 1:
                raise InputError(f"{count} points are named {name!r}. Give each a name of its own")


def _check_symmetry(symmetry: Symmetry, design: Design) -> None:
    stated = {"draw": [design.draw], "overhang": [design.overhang], "mill": design.mill or ()}
    for name, sides in stated.items():
        for axis in symmetry.axis:
            if len(alone := {f"+{axis}", f"-{axis}"} & {*sides}) == 1:
                raise InputError(
                    f"{name} {alone.pop()!r} cannot go with a symmetry in {axis}, whose mirror "
                    "would turn it around"
                )


def _check_goals(problem: Problem) -> None:
    constraints = problem.constraints
    if len(constraints) > MOST_CONSTRAINTS:
        raise InputError(
            f"{len(constraints)} constraints are above the limit of {MOST_CONSTRAINTS}"
        )
    raised = (response := problem.objective.response) is not None and response.reported_as[1] < 0
    if raised and isinstance(problem.objective, PNorm):
        raise InputError(
            "objective: a P-norm stresses high values, and here those are the good ones"
        )
    if problem.method.update == "oc" and constraints:
        raise InputError("update 'oc' can hold the volume alone. Constraints need 'mma' or 'auto'")
    fractions = [c for c in constraints if _is_volume(c.response) and c.response != MaterialMass()]
    least = max((constraint.at_least or 0 for constraint in fractions), default=0)
    if least > 0.99 * problem.design.volume_fraction and not minimizes_volume(problem):
        raise InputError(
            f"a volume of at least {least:g} leaves the design no room under the volume_fraction "
            f"{problem.design.volume_fraction:g}. Make that a few per cent larger"
        )
    if minimizes_volume(problem):
        if all(_is_volume(constraint.response) for constraint in constraints):
            raise InputError(
                "objective: the least volume is none at all. Add a constraint on the compliance, "
                "the stress or another response"
            )
        if problem.design.projection == "volume-preserving":
            raise InputError("projection 'volume-preserving' cannot go with the least volume")


def stated_responses(problem: Problem) -> dict[str, Response]:
    """By who asks for each. The physics' own is not among them."""
    limited = numbered("constraint", [limit.response for limit in problem.constraints])
    stated = {"objective": problem.objective.response, **limited}
    return {asker: own for asker, own in stated.items() if isinstance(own, Response)}


def minimizes_volume(problem: Problem) -> bool:
    return _is_volume(problem.objective.response)


def _is_volume(response: object) -> bool:
    return isinstance(response, Response) and response.of_design


def mounting_of(problem: Problem) -> Mounting:
    return Mounting(*(getattr(problem, key) for key in Mounting._fields))


def region_supports(problem: Problem) -> list[Support]:
    """Those that hold no point."""
    return [support for support in problem.supports if point_of(support.where) is None]


def loaded_regions(problem: Problem) -> dict[str, Region]:
    """Those of the loads, the springs, the masses and the points: all that needs material."""
    things: dict[str, Any] = numbered("load", problem.loads)
    things |= numbered("spring", problem.springs) | numbered("mass", problem.masses)
    things |= {f"point {point.name!r}": point for point in problem.points}
    wheres = {what: thing.where for what, thing in things.items() if not point_of(thing.where)}
    return {what: as_region("where", where) for what, where in wheres.items() if where is not None}


def with_deck_points(problem: Problem, comm: MPI.Comm) -> Problem:
    """The same problem, with a tied `Point` for each one that it takes from its mesh's deck.

    A deck's other points do nothing.
    """
    things: dict[str, Any] = stated_responses(problem)
    things |= numbered("support", problem.supports) | numbered("spring", problem.springs)
    things |= numbered("mass", problem.masses) | numbered("load", problem.loads)
    points = {point.name: point for point in problem.points}
    askers = {point_of(getattr(thing, "where", None)): what for what, thing in things.items()}
    wanted = [name for name in askers if name is not None and name not in points]
    if not (wanted := wanted + [name for name, point in points.items() if point.where is None]):
        return problem
    mesh = problem.mesh
    deck, notes = dict[str, Reference](), list[str]()
    if isinstance(mesh, MeshFile):
        deck, notes = parallel.on_root(comm, lambda: (mesh.grid.references, mesh.grid.notes))
    for note in notes if set(wanted) - set(deck) else ():  # they say why a card gave no point
        warn(note)
    for name in wanted:
        if name in points and name not in deck:
            raise InputError(f"point {name!r} is tied to nothing: give it a region in `where`")
        checks.key(f"{askers.get(name)}: the point", name, [*points | deck])
        stated, (tag, at, rigid) = points.get(name, Point(name)), deck[name]
        rigid = rigid if stated.rigid is None else stated.rigid
        points[name] = Point(name, {"tag": tag}, stated.at or at, rigid)
    problem = copy.copy(problem)
    problem.points = tuple(points.values())
    return problem


def mesh_source(problem: Problem) -> MeshSource:
    mesh = problem.mesh
    if isinstance(mesh, Box | MeshFile):
        return mesh
    if (source := MeshFunction(mesh) if callable(mesh) else OwnMesh.of(mesh)) is None:
        raise InputError(
            f"mesh must be a Box, a MeshFile, {FORMS}, or a function from a communicator to one, "
            f"not a {type(mesh).__name__}"
        )
    return source


def shares_one_matrix(problem: Problem) -> bool:
    """As far as is known before there are forms: a residual may be nonlinear."""
    changed = any(uncertainty.changes_matrix for uncertainty in problem.uncertainties)
    return not (changed or states_residual(problem.physics))


def preset_of(problem: Problem) -> Preset:
    responses = stated_responses(problem).values()
    presets = FOR_WEBS if any(response.invites_grey for response in responses) else PRESETS
    presets = FOR_FRAGILE if any(response.fragile for response in responses) else presets
    return presets[problem.method.preset]


def with_preset(problem: Problem, preset: Preset | None = None) -> Problem:
    """The same problem, with the preset's values where the user gave none."""
    method, preset = problem.method, preset or preset_of(problem)
    batch = preset.batch_on_one_matrix if shares_one_matrix(problem) else preset.batch
    batch = method.batch or min(batch, method.memory or batch)
    memory = method.memory or max(preset.memory, batch)
    if method.deterministic or not problem.uncertainties:
        batch = memory = 1
    method = replace(
        method,
        iterations=method.iterations or preset.iterations,
        batch=batch,
        memory=memory,
        move=preset.move if method.move is None else method.move,
        seed=preset.seed if method.seed is None else method.seed,
        sampling=method.sampling or (preset.sampling if method.samples is None else None),
    )
    design = replace(problem.design, beta=problem.design.beta or preset.beta)
    return with_aligned_holes(replace(problem, method=method, design=design), preset.align)


def with_aligned_holes(problem: Problem, align: str) -> Problem:
    """The same problem, with this ``align`` in each `Damage` that has none."""
    problem = copy.copy(problem)
    problem.uncertainties = tuple(each.aligned(align) for each in problem.uncertainties)
    return problem


def with_degree(problem: Problem, degree: int) -> Problem:
    """The same problem, with elements of this degree."""
    problem = copy.copy(problem)
    problem.physics = copy.copy(problem.physics)
    object.__setattr__(problem.physics, "degree", degree)  # a user's class may be frozen
    return problem
