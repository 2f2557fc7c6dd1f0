"""Picks the fastest model whose assumptions the forms meet."""

from ..common.errors import InputError, warn
from ..domain.case import Case
from ..physics.base import Physics
from ..physics.harmonic import Harmonic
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
    if isinstance(physics, Harmonic):
        return _harmonic(physics, space, nominal, settings)
    forms = Forms(physics, space, nominal)
    entries = space.domain.cell_count * space.cell_dofs.shape[1] ** 2
    if forms.is_compliance and entries <= MOST_CELL_ENTRIES * space.comm.size:
        matrices = cell_matrices(physics.bilinear, "simp", space, forms.context)
        if matrices is not None:
            return ComplianceModel(forms, CellwiseMatrix(matrices, space), settings)
    model = GeneralModel(forms, settings)
    model.classify(nominal)
    return model


def _harmonic(
    physics: Harmonic, space: StateSpace, nominal: Case, settings: SolverSettings
) -> Model:
    if settings.iterative:
        raise InputError("solver 'iterative' cannot solve the indefinite harmonic system")
    if "frequency" in nominal.parameters and not (physics.loss_factor or any(physics.rayleigh)):
        warn("without loss_factor or rayleigh damping, the response at a resonance is unbounded")
    forms = Forms(physics, space.doubled(), nominal)
    direct = BlockHarmonicModel(forms, settings)
    standard = type(physics).bilinear is Harmonic.bilinear and forms.linear is None
    if physics.direct or not standard or not forms.is_compliance:
        return direct
    stiffness = cell_matrices(physics.stiffness, "simp", space, forms.context)
    mass = cell_matrices(physics.inertia, "mass", space, forms.context)
    if stiffness is None or mass is None:
        return direct
    return KrylovModel(
        physics, CellwiseMatrix(stiffness, space), CellwiseMatrix(mass, space), direct, settings
    )
