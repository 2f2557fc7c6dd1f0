"""The steps of the polishing. A mesh follows a few, so that values change smoothly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...analysis.goals import VOLUME
from ...common import parallel
from ...common.arrays import Array
from ...method.mma import Asymptotes
from ...readers.grid import Grid
from ...solvers.model import Task
from ..fitting import Fitted, Fitting
from ..shape.shape import Shape
from .follower import Follower
from .state import POOL, Checkpoint, State
from .steering import Linearized, Steering
from .update import T, next_shape

# From the first step to the last of the first round
SHARPNESS = T("P0", 10), T("P1", 60)
REACH = T("LONG", 0.12), T("SHORT", 0.03)  # cells
# After so many cells or steps a mesh is made anew, or the shape would learn its errors.
FARTHEST, MOST_STEPS = T("FAR", 0.4), 8
LAG, FEW = 0.02, {2: 0, 3: 0.02}

# It gets the steps that are done, those of this round's end, the volume and the least margin.
Observer = Callable[[int, int, float, float], None]


@dataclass
class Polisher:
    """It is collective over all ranks. Rank 0 has the ``state``, and makes each ``mesh``.

    Attributes:
        horizon: The steps in which the schedules reach their ends.
    """

    fitting: Fitting
    steering: Steering
    mesh: Callable[[Shape], Grid]
    horizon: int
    checkpoint: Checkpoint | None
    observe: Observer

    def start(self, shape: Callable[[], Shape]) -> int:
        """From the checkpoint, or else from this shape. Returns the steps that are done."""

        def load() -> tuple[int, list[Array]]:
            first, margins = shape(), np.zeros(len(self.steering.goals))
            fresh = State(first, Asymptotes.first(first.field.size), margins), self._pool()
            self.state, pool = (self.checkpoint and self.checkpoint.load(first)) or fresh
            return self.state.steps, pool

        self._steps, pool = parallel.on_root(self.fitting.comm, load)
        vars(self.steering).update(zip(POOL, pool, strict=True))
        return self._steps

    def polish(self, until: int) -> None:
        on_root = partial(parallel.on_root, self.fitting.comm)
        while self._steps < until:
            with self._fitted() as fitted:
                for _ in range(min(MOST_STEPS, until - self._steps)):
                    sharpness = self._sharpness()
                    linearized = self.steering(fitted, Task(True, None, sharpness), self._steps)
                    displacements = on_root(partial(self._step, fitted, linearized, sharpness))
                    self._steps += 1
                    self._report(until)
                    if displacements is None:
                        break
                    fitted.move(displacements)
            on_root(self._redistance)

    def _fitted(self) -> Fitted:
        """On a new mesh."""
        comm, grid = self.fitting.comm, None

        def mesh() -> None:
            nonlocal grid
            if self.checkpoint is not None:
                self.checkpoint.save(self.state, self._pool())
            grid = self.fitting.mounting.conforming(self.mesh(self.state.shape))

        parallel.on_root(comm, mesh)
        fitted = self.fitting.analysis(grid, "the part", 1, polishing=True)
        domain, singular = fitted.domain, fitted.model.forms.state.singular
        assert singular is not None
        spared = domain.gather_nodes(domain.nodes)[domain.gather_nodes(singular)]
        if comm.rank == 0:
            if not self._steps:  # or it would neck down where the stress does not count
                self.state.shape = self.state.shape.kept_at(spared)
            self._follower = Follower(fitted.motion, self.state.shape)
        return fitted

    def _step(self, fitted: Fitted, linearized: Linearized, sharpness: float) -> Array | None:
        """Also the displacements of the mesh, unless it cannot follow."""
        state, follower = self.state, self._follower
        aims = self.steering.goals, linearized, state.margins
        schedules = self._scheduled(REACH), sharpness
        state.shape, state.asymptotes = next_shape(
            state.shape, follower, state.asymptotes, *aims, *schedules
        )
        state.steps, wanted = state.steps + 1, follower.follow(state.shape)
        displacements, cell = fitted.motion.bearable(wanted), state.shape.knots.cell
        lagging = np.linalg.norm(displacements - wanted, axis=1) > LAG * cell
        far = np.abs(follower.offsets) > FARTHEST * cell
        if T("V", 0):
            print(
                "      lagging",
                lagging.sum(),
                far.sum(),
                len(far),
                np.abs(follower.offsets).max() / cell,
            )
        return (
            None
            if lagging.sum() + far.sum() > FEW[state.shape.knots.dim] * len(far)
            else displacements
        )

    def _redistance(self) -> None:
        self.state.shape = self.state.shape.redistanced()

    def _report(self, until: int) -> None:
        volume = float(self.steering.table[0, VOLUME])
        self.observe(self._steps, until, volume, -self.steering.violation())

    def _sharpness(self) -> float:
        """So low that a peak far over the limit does not hide those that are at it."""
        log_ratio = np.log1p(np.clip(self.steering.violation(), 1e-3, 1))
        return min(self._scheduled(SHARPNESS), float(T("HID", 4) / log_ratio))

    def _scheduled(self, ends: tuple[float, float]) -> float:
        progress = min(1, self._steps / self.horizon)
        return float(ends[0] ** (1 - progress) * ends[1] ** progress)

    def _pool(self) -> list[Array]:
        return [getattr(self.steering, name) for name in POOL]
