"""Picks the fastest back end whose needs the forms meet, and its linear solver."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..common import parallel
from ..common.errors import InputError
from ..domain.domain import Domain
from .assembled import AssembledSolver
from .backends import Backend, Cellwise, General
from .base import Kind, SolverSettings
from .forms import Forms
from .model import Model
from .multigrid.fallback import MultigridElseMumps
from .multigrid.solver import MultigridSolver
from .nonlinear.model import NonlinearModel
from .nonlinear.newton import Tangent
from .pencil import Projected
from .space import StateSpace

# Per rank. Each entry that MUMPS gets takes about 50 bytes, and beyond this size the solve takes
# so long that assembling the form costs little.
MOST_CELL_ENTRIES = 25_000_000
SMALL_SOLID = 10_000  # unknowns, up to which MUMPS is as good as multigrid
LARGEST_FALLBACK = 400_000  # unknowns, for which MUMPS takes up to 7 GB
LARGEST_FITTED = 1_500_000  # unknowns of a solid's own mesh, on which multigrid is slow
LEAST_CONTRAST = 1e-20  # for the single precision of multigrid
THIN_WALL = 1000  # in the measure of `bulk`


def choose_model(forms: Forms, solver: str, options: Mapping[str, Any], damaged: bool) -> Model:
    """``solver`` and PETSc's ``options`` are the user's.

    If scenarios leave the part ``damaged``, its void is always solved: at a cut it is the hottest.
    """
    options = {key.lstrip("-"): value for key, value in options.items()}
    kind = Kind.GAMG if solver == "iterative" else Kind.MUMPS
    if solver == "iterative" and not forms.space.fields.are_nodal:
        raise InputError(
            "solver 'iterative' is for one Lagrange field, and cannot go with these elements. "
            "'direct' also solves a saddle point"
        )
    if forms.residual is None:
        backend = _backend(forms, solver, SolverSettings(kind, options, may_skip_void=not damaged))
        if backend.settings.kind is Kind.GAMG and not forms.space.is_plain:
            raise InputError(
                "solver 'iterative' cannot go with points or slanted supports where multigrid does "
                "not apply. Use 'direct'"
            )
        return Model(backend)
    if forms.physics.complex_state:
        raise InputError("a nonlinear residual cannot go with complex_state")
    of_snes = {key: options.pop(key) for key in [*options] if key.startswith("snes_")}
    return NonlinearModel(Tangent(forms, SolverSettings(kind, options)), of_snes)


def _backend(forms: Forms, solver: str, settings: SolverSettings) -> Backend:
    space, options = forms.space, settings.options
    if not space.fields.are_nodal:
        return General(forms, settings)
    if forms.physics.complex_state and solver == "iterative":
        raise InputError("solver 'iterative' cannot solve the indefinite harmonic system")
    # The fast ones keep the cells' matrices. A finished part is slender, so it factorizes cheaply.
    fitted = forms.is_fitted and space.domain.dim == 3
    if forms.morph is not None or (
        fitted and space.unknowns <= LARGEST_FITTED and solver != "iterative"
    ):
        return General(forms, settings)
    fast: Backend | None = Projected.of(forms, settings)
    applies = may_use_multigrid(solver, options) and forms.physics.contrast >= LEAST_CONTRAST
    if applies and (solver == "iterative" or _suits_multigrid(space)):
        has_fallback = solver == "auto" and not options and space.unknowns <= LARGEST_FALLBACK
        multigrid = MultigridElseMumps if has_fallback else MultigridSolver
        fast = fast or Cellwise.of(forms, replace(settings, kind=Kind.MULTIGRID), multigrid)
    elif space.cell_entries <= MOST_CELL_ENTRIES * space.comm.size:
        fast = fast or Cellwise.of(forms, settings, AssembledSolver)
    return fast or General(forms, settings)


def may_use_multigrid(solver: str, options: Mapping[str, Any]) -> bool:
    """Options that name a method or its parts are meant for an assembled matrix."""
    for_any_method = ("ksp_rtol", "ksp_max_it", "ksp_monitor", "ksp_converged_reason")
    return solver != "direct" and all(key.lstrip("-") in for_any_method for key in options)


def _suits_multigrid(space: StateSpace) -> bool:
    """A thin wall of tetrahedra is cheap to factorize, and no grid follows its bending."""
    domain = space.domain
    large = domain.dim == 3 and space.unknowns > SMALL_SOLID
    return large and (domain.cell_type == "hexahedron" or bulk(domain) > THIN_WALL)


def bulk(domain: Domain) -> float:
    """Width × thickness² of the part, in nodes. MUMPS's work per node grows with it."""
    width, thickness = cross_section(domain)
    return width * thickness**2


def cross_section(domain: Domain) -> tuple[float, float]:
    """The part's width and thickness in nodes, as if a hollow part were pressed flat."""
    nodes = parallel.total(domain.comm, domain.owned_nodes)
    spacing = domain.cell_size * (domain.cell_count / nodes) ** (1 / domain.dim)
    *_, width, length = np.sort(domain.upper - domain.lower) / spacing
    return float(width), float(nodes / (length * width))
