"""Picks the fastest model and solver whose assumptions the forms meet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common import checks, parallel
from ..common.errors import InputError
from ..domain.case import Case
from ..physics.base import Pencil, Physics
from .assembled import AssembledSolver, CellwiseMatrix
from .base import SolverSettings
from .cellwise import cell_matrices
from .compliance import ComplianceModel
from .forms import Forms
from .frequencies import KrylovModel
from .general import BlockHarmonicModel, CellwiseModel, GeneralModel
from .guard import Guard
from .model import Model
from .multigrid.solver import MultigridSolver
from .space import StateSpace

# Per rank. Each entry that MUMPS gets takes about 50 bytes, and beyond this size the solve takes
# so long that assembling the form costs little.
MOST_CELL_ENTRIES = 25_000_000
# Of the part's section in nodes, width × thickness². Above it, multigrid overtakes MUMPS.
BULKY = 2000


def build_model(
    physics: Physics, space: StateSpace, nominal: Case, solver: str, options: Mapping[str, Any]
) -> Model:
    physics.check_case(nominal)
    settings = SolverSettings(solver == "iterative", {k.lstrip("-"): v for k, v in options.items()})
    if physics.complex_state:
        return _complex_model(physics, space, nominal, settings)
    forms = Forms(physics, space, nominal)
    guard = Guard(forms, always=bool(options))
    multigrid = may_use_multigrid(solver, options) and (settings.iterative or _is_bulky(space))
    assembled = forms.is_compliance and space.cell_entries <= MOST_CELL_ENTRIES * space.comm.size
    cells = None
    if multigrid or assembled:
        cells = cell_matrices(physics.bilinear, "simp", space, forms.context)
    if cells is None:
        model = GeneralModel(forms, guard, settings)
        model.classify(nominal)
        return model
    linear = (MultigridSolver if multigrid else AssembledSolver)(cells, settings)
    if forms.is_compliance:
        return ComplianceModel(forms, guard, cells, linear)
    return CellwiseModel(forms, guard, settings, linear)


def may_use_multigrid(solver: str, options: Mapping[str, Any]) -> bool:
    """Options that name a method or its parts are meant for an assembled matrix."""
    for_any_method = ("ksp_rtol", "ksp_max_it", "ksp_monitor", "ksp_converged_reason")
    return solver != "direct" and all(key.lstrip("-") in for_any_method for key in options)


def _is_bulky(space: StateSpace) -> bool:
    """MUMPS's work per node grows with the section. That of multigrid stays the same."""
    domain = space.domain
    if domain.dim == 2:
        return False
    nodes = parallel.total(space.comm, domain.owned_nodes)
    spacing = domain.cell_size * (domain.cell_count / nodes) ** (1 / 3)
    _, width, length = np.sort(domain.upper - domain.lower) / spacing
    thickness = nodes / (length * width)  # as if a hollow part were pressed flat
    return bool(width * thickness**2 > BULKY)


def _complex_model(
    physics: Physics, space: StateSpace, nominal: Case, settings: SolverSettings
) -> Model:
    if settings.iterative:
        raise InputError("solver 'iterative' cannot solve the indefinite harmonic system")
    forms, pencil = Forms(physics, space.doubled(), nominal), physics.as_pencil()
    direct = BlockHarmonicModel(forms, Guard(forms, always=bool(settings.options)), settings)
    if pencil is None or forms.linear is not None or not forms.is_compliance:
        return direct
    checks.instance("the result of as_pencil", pencil, Pencil)
    stiffness = cell_matrices(pencil.stiffness, "simp", space, forms.context)
    mass = cell_matrices(pencil.inertia, "mass", space, forms.context)
    if stiffness is None or mass is None:
        return direct
    return KrylovModel(pencil, CellwiseMatrix(stiffness), CellwiseMatrix(mass), direct, settings)
