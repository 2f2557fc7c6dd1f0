"""How well a task needs its modes."""

from typing import NamedTuple

from ..common.errors import InputError
from ..solvers.model import Model


class Precision(NamedTuple):
    """For the task that a model is at.

    Attributes:
        error: That of a mode, in the energy norm.
        agreement: How nearly the modes of other loads must give the buckling factor of a new one.
        confirmations: How many new ones in a row must agree so.
        sharpness: That of the aggregate, if one is needed.
        warm: Whether the last modes may be the start. A verdict always searches anew, since a
            start can hide a mode that has come down since.
    """

    error: float
    agreement: float
    confirmations: int
    sharpness: float | None
    warm: bool

    @classmethod
    def of(cls, model: Model) -> "Precision":
        if not model.backend.symmetric:
            raise InputError("modes need a symmetric matrix, and that of this physics is not")
        task = model.task
        if task.smooth:  # for a Taylor test, or another optimizer's line search
            return cls(1e-6, 1e-9, 2, task.sharpness, False)
        if task.gradient:
            return cls(0.08, 0.02, 1, task.sharpness, True)
        return ROUGH if task.rough else cls(1e-4, 1e-3, 2, None, False)


ROUGH = Precision(0.02, 0.02, 1, None, False)
