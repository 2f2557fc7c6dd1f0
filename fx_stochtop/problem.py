"""The statement of a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .common import checks
from .common.errors import InputError, naming
from .design.settings import Design, Passive
from .design.symmetry import Symmetry
from .domain.mesh import Box, MeshFile, MeshFunction, MeshSource
from .method.risk import Mean, Risk
from .method.settings import PRESETS, Method
from .physics.base import Physics
from .physics.boundary import Load, Support
from .physics.elasticity import Elasticity
from .uncertainty.base import Uncertainty


@dataclass(kw_only=True)
class Problem:
    """What is optimized, and how. It holds descriptions only, so it fits any communicator.

    Attributes:
        mesh: A `Box`, a `MeshFile`, or a function from a communicator to a DOLFINx mesh.
        uncertainties: Independent of each other. With none, the problem is deterministic.
        name: Names the result folder, and titles the pictures.
    """

    mesh: Box | MeshFile | Callable[[Any], Any]
    physics: Physics = field(default_factory=Elasticity)
    supports: Sequence[Support] = ()
    loads: Sequence[Load] = ()
    passive: Sequence[Passive] = ()
    uncertainties: Sequence[Uncertainty] = ()
    design: Design = field(default_factory=Design)
    symmetry: Symmetry | None = None
    objective: Risk = field(default_factory=Mean)
    method: Method = field(default_factory=Method)
    name: str = "problem"

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Box | MeshFile) and not callable(self.mesh):
            raise InputError(
                "mesh must be a Box, a MeshFile or a function from a communicator to a DOLFINx "
                f"mesh, not a {type(self.mesh).__name__}"
            )
        lists = {
            "supports": Support,
            "loads": Load,
            "passive": Passive,
            "uncertainties": Uncertainty,
        }
        for key, kind in lists.items():
            entries = checks.items(key, getattr(self, key))
            setattr(self, key, tuple(checks.instance(f"each of {key}", e, kind) for e in entries))
        parts = {
            "physics": Physics,
            "design": Design,
            "objective": Risk,
            "method": Method,
            "name": str,
        }
        for key, kind in parts.items():
            checks.instance(key, getattr(self, key), kind)
        if self.physics.stated_thickness is not None:
            checks.number("stated_thickness", self.physics.stated_thickness, above=0)
        if self.symmetry is not None:
            checks.instance("symmetry", self.symmetry, Symmetry)

        for number, uncertainty in enumerate(self.uncertainties, 1):
            with naming(f"uncertainty {number}"):
                uncertainty.check_problem(self)


def mesh_source(problem: Problem) -> MeshSource:
    mesh = problem.mesh
    return mesh if isinstance(mesh, Box | MeshFile) else MeshFunction(mesh)


def shares_one_matrix(problem: Problem) -> bool:
    return not any(uncertainty.changes_matrix for uncertainty in problem.uncertainties)


def with_preset(problem: Problem) -> Problem:
    """The same problem, with the preset's values where the user gave none."""
    method, preset = problem.method, PRESETS[problem.method.preset]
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
    return replace(problem, method=method, design=design)
