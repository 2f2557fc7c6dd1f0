"""How far the polishing has come, and the file from which it resumes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...method.mma import Asymptotes
from ...storage.files import create_stored, open_stored
from ..shape.shape import Shape

POOL = ("points", "chances", "table")  # what a `Steering` remembers


@dataclass
class State:
    """Rank 0 has it.

    Attributes:
        margins: Those that the verdicts so far ask of each goal.
        spots: Where the limits were decided so far, so that the next mesh is finer there.
    """

    shape: Shape
    asymptotes: Asymptotes
    margins: Array
    spots: Array
    steps: int = 0


@dataclass
class Checkpoint:
    """``key`` stands for the design and the settings. The file of any other is ignored."""

    path: Path
    key: str

    def save(self, state: State, pool: list[Array]) -> None:
        with create_stored(self.path, "polishing") as file:
            file.attrs.update(key=self.key, steps=state.steps)
            file.update(
                field=state.shape.field,
                lower=state.shape.lower,
                margins=state.margins,
                spots=state.spots,
            )
            file.update(vars(state.asymptotes) | dict(zip(POOL, pool, strict=True)))

    def load(self, first: Shape) -> tuple[State, list[Array]] | None:
        if not self.path.exists():
            return None
        with open_stored(self.path, "polishing") as file:
            if file.attrs["key"] != self.key or file["field"].shape != first.field.shape:
                return None
            shape = replace(first, field=file["field"][:], lower=file["lower"][:])
            asymptotes = Asymptotes(file["widths"][:], file["step"][:])
            state = State(
                shape, asymptotes, file["margins"][:], file["spots"][:], int(file.attrs["steps"])
            )
            return state, [np.asarray(file[name]) for name in POOL]
