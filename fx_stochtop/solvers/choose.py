"""Picks the fastest model and solver whose assumptions the forms meet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common import checks, parallel
from ..common.errors import InputError
from ..domain.case import Case
from ..domain.domain import Domain
from ..physics.base import Pencil, Physics
from .assembled import AssembledSolver, CellwiseMatrix
from .base import Kind, SolverSettings
from .cellwise import cell_matrices
from .forms import Forms, Responses
from .frequencies import KrylovModel
from .general import CellwiseModel, GeneralModel
from .model import Model
from .multigrid.fallback import MultigridElseMumps
from .multigrid.solver import MultigridSolver
from .space import StateSpace

# Per rank. Each entry that MUMPS gets takes about 50 bytes, and beyond this size the solve takes
# so long that assembling the form costs little.
MOST_CELL_ENTRIES = 25_000_000
SMALL_SOLID = 10_000  # unknowns, which MUMPS solves in a fraction of a second
LARGEST_FALLBACK = 400_000  # unknowns, for which MUMPS takes up to 7 GB
THIN_WALL = 1000  # in the measure of `bulk`


def build_model(
    physics: Physics,
    responses: Responses,
    space: StateSpace,
    nominal: Case,
    solver: str,
    options: Mapping[str, Any],
) -> Model:
    physics.check_case(nominal)
    options = {key.lstrip("-"): value for key, value in options.items()}
    settings = SolverSettings(Kind.GAMG if solver == "iterative" else Kind.MUMPS, options)
    if physics.complex_state:
        return _complex_model(Forms(physics, responses, space.doubled(), nominal), space, settings)
    forms = Forms(physics, responses, space, nominal)
    wanted = solver == "iterative" or _suits_multigrid(space)
    multigrid = wanted and may_use_multigrid(solver, options)
    cells = None
    if multigrid or space.cell_entries <= MOST_CELL_ENTRIES * space.comm.size:
        cells = cell_matrices(physics.bilinear, "simp", space, forms.context)
    if cells is None:
        model = GeneralModel(forms, settings)
        model.classify(nominal)
        return model
    if multigrid:
        settings = SolverSettings(Kind.MULTIGRID, options)
        fits = parallel.total(space.comm, space.size) <= LARGEST_FALLBACK
        kind = MultigridElseMumps if solver == "auto" and fits and not options else MultigridSolver
    linear = kind(cells, settings) if multigrid else AssembledSolver(cells, settings)
    return CellwiseModel(forms, settings, linear)


def may_use_multigrid(solver: str, options: Mapping[str, Any]) -> bool:
    """Options that name a method or its parts are meant for an assembled matrix."""
    for_any_method = ("ksp_rtol", "ksp_max_it", "ksp_monitor", "ksp_converged_reason")
    return solver != "direct" and all(key.lstrip("-") in for_any_method for key in options)


def _suits_multigrid(space: StateSpace) -> bool:
    """A thin wall of tetrahedra is cheap to factorize, and no grid follows its bending."""
    domain = space.domain
    large = domain.dim == 3 and parallel.total(space.comm, space.size) > SMALL_SOLID
    return large and (domain.cell_type == "hexahedron" or bulk(domain) > THIN_WALL)


def bulk(domain: Domain) -> float:
    """Width × thickness² of the part, in nodes. MUMPS's work per node grows with it."""
    nodes = parallel.total(domain.comm, domain.owned_nodes)
    spacing = domain.cell_size * (domain.cell_count / nodes) ** (1 / domain.dim)
    *_, width, length = np.sort(domain.upper - domain.lower) / spacing
    thickness = nodes / (length * width)  # as if a hollow part were pressed flat
    return float(width * thickness**2)


def _complex_model(forms: Forms, space: StateSpace, settings: SolverSettings) -> Model:
    """``space`` is that of the real part."""
    if settings.kind is Kind.GAMG:
        raise InputError("solver 'iterative' cannot solve the indefinite harmonic system")
    direct, pencil = GeneralModel(forms, settings), forms.physics.as_pencil()
    if pencil is None or forms.linear is not None or space.sprung or not forms.is_compliance:
        return direct
    checks.instance("the result of as_pencil", pencil, Pencil)
    stiffness = cell_matrices(pencil.stiffness, "simp", space, forms.context)
    mass = cell_matrices(pencil.inertia, "mass", space, forms.context)
    if stiffness is None or mass is None:
        return direct
    return KrylovModel(pencil, CellwiseMatrix(stiffness), CellwiseMatrix(mass), direct)
