"""Picks the fastest model whose assumptions the forms meet."""

from ..common.errors import InputError
from ..domain.case import Case
from ..physics.base import Physics
from .cellwise import CellwiseMatrix, cell_matrices
from .compliance import ComplianceModel
from .forms import Forms
from .frequencies import KrylovModel
from .general import BlockHarmonicModel, GeneralModel
from .linear import SolverSettings
from .model import Model
from .space import StateSpace

# Per rank. Each stored entry takes about 50 bytes, and beyond this size the solve takes so long
# that assembling the form costs little.
MOST_CELL_ENTRIES = 25_000_000


def build_model(
    physics: Physics, space: StateSpace, nominal: Case, settings: SolverSettings
) -> Model:
    physics.check_case(nominal)
    if physics.complex_state:
        return _complex_model(physics, space, nominal, settings)
    forms = Forms(physics, space, nominal)
    entries = space.domain.cell_count * space.cell_dofs.shape[1] ** 2
    if forms.is_compliance and entries <= MOST_CELL_ENTRIES * space.comm.size:
        matrices = cell_matrices(physics.bilinear, "simp", space, forms.context)
        if matrices is not None:
            return ComplianceModel(forms, CellwiseMatrix(matrices, space), settings)
    model = GeneralModel(forms, settings)
    model.classify(nominal)
    return model


def _complex_model(
    physics: Physics, space: StateSpace, nominal: Case, settings: SolverSettings
) -> Model:
    if settings.iterative:
        raise InputError("solver 'iterative' cannot solve the indefinite harmonic system")
    forms = Forms(physics, space.doubled(), nominal)
    direct, pencil = BlockHarmonicModel(forms, settings), physics.as_pencil()
    if pencil is None or forms.linear is not None or not forms.is_compliance:
        return direct
    stiffness = cell_matrices(pencil.stiffness, "simp", space, forms.context)
    mass = cell_matrices(pencil.inertia, "mass", space, forms.context)
    if stiffness is None or mass is None:
        return direct
    return KrylovModel(
        pencil, CellwiseMatrix(stiffness, space), CellwiseMatrix(mass, space), direct, settings
    )
