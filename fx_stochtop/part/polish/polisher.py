"""The steps of the polishing. A mesh follows a few, so that values change smoothly."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...analysis.goals import VOLUME
from ...common import parallel
from ...common.arrays import Array
from ...evaluation.findings import Fields
from ...readers.grid import Grid
from ...solvers.model import Task
from ..fitting import Fitted, Fitting
from ..hot_spots import nearly_hot
from ..shape.shape import Shape
from .follower import Follower
from .state import POOL, Checkpoint, State
from .steering import Linearized, Steering
from .update import REACH, first_asymptotes, next_shape

SHARPNESS = 15, 60  # from the first step to the last of the first round
HIDDEN = 4.0  # a value at its limit weighs at least exp(-HIDDEN) times as much as the peak
DECIDING = 0.02  # the share of the nodes, by the gradients of a stress, that become spots
HOT = 0.07  # so do the vertices of a verdict within this share of its peak
MOST_STEPS = 8  # on one mesh, or the shape would learn its errors
FARTHEST, LAG = 0.4, 0.02  # cells that a node may have moved, and that it may lag behind
ASTRAY = {2: 0.0, 3: 0.02}  # the share of the nodes that may do more; in 3D a new mesh is dear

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
    mesh: Callable[[Shape, Array], Grid]
    horizon: int
    checkpoint: Checkpoint | None
    observe: Observer

    def start(
        self, shape: Callable[[float], Shape], thicker: float, margins: Mapping[str, float]
    ) -> int:
        """From the checkpoint, or else from a shape so many cells ``thicker`` than the design.

        Returns the steps that are done.
        """
        self._thicker = thicker

        def load() -> tuple[int, list[Array]]:
            first = shape(thicker)
            asymptotes, spots = first_asymptotes(first), first.knots.points[:0]
            fresh = State(first, asymptotes, self._by_goal(margins), spots), self._pool()
            self.state, pool = (self.checkpoint and self.checkpoint.load(first)) or fresh
            return self.state.steps, pool

        self._steps, pool = parallel.on_root(self.fitting.comm, load)
        vars(self.steering).update(zip(POOL, pool, strict=True))
        return self._steps

    def tighten(self, margins: Mapping[str, float], fields: Fields | None) -> None:
        """Add these, by who asks for each limit, and mesh finer where a verdict found it hot."""
        if self.fitting.comm.rank == 0:
            self.state.margins += self._by_goal(margins)
            if fields and fields.stress is not None and self.steering.fragile.any():
                hot = nearly_hot(fields.stress * ~fields.singular, HOT)
                self._add_spots(fields.elements.points[: len(hot)][hot])

    def polish(self, until: int) -> None:
        on_root = partial(parallel.on_root, self.fitting.comm)
        while self._steps < until:
            with self._fitted() as fitted:
                if not on_root(lambda: len(fitted.motion.points)):  # it fills the design space
                    return
                for _ in range(min(MOST_STEPS, until - self._steps)):
                    sharpness = self._sharpness()
                    linearized = self.steering(fitted, Task(True, None, sharpness), self._steps)
                    displacements = on_root(partial(self._step, fitted, linearized, sharpness))
                    self._steps += 1
                    self._report(until)
                    if displacements is None:
                        break
                    fitted.move(displacements)
            on_root(self._leave_the_mesh)

    def current_mesh(self) -> Grid:
        """A new one, on rank 0."""
        return self.mesh(self.state.shape, self.state.spots)

    def _fitted(self) -> Fitted:
        """On a new mesh."""
        comm, grid = self.fitting.comm, None

        def mesh() -> None:
            nonlocal grid
            if self.checkpoint is not None:
                self.checkpoint.save(self.state, self._pool())
            grid = self.fitting.mounting.conforming(self.current_mesh())

        parallel.on_root(comm, mesh)
        fitted = self.fitting.analysis(grid, "the part", 1, polishing=True)
        domain, singular = fitted.domain, fitted.model.forms.state.singular
        assert singular is not None
        self._nodes, spared = map(domain.gather_nodes, (domain.nodes, singular))
        self._weights = np.zeros(len(self._nodes))
        if comm.rank == 0:
            if not self._steps:  # or it would neck down where the stress does not count
                self.state.shape = self.state.shape.kept_at(self._nodes[spared], self._thicker)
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
        sizes = np.linalg.norm(linearized.gradients[:-2][self.steering.fragile], axis=2)
        self._weights += np.sum(sizes / sizes.sum(axis=1, keepdims=True).clip(1e-300), axis=0)
        state.steps, wanted = state.steps + 1, follower.follow(state.shape)
        displacements, cell = fitted.motion.bearable(wanted), state.shape.knots.cell
        lagging = np.linalg.norm(displacements - wanted, axis=1) > LAG * cell
        far = np.abs(follower.offsets) > FARTHEST * cell
        spent = lagging.sum() + far.sum() > ASTRAY[state.shape.knots.dim] * len(far)
        return None if spent else displacements

    def _leave_the_mesh(self) -> None:
        state, weights = self.state, self._weights
        state.shape = state.shape.redistanced().without_films().fit_to_make()
        if 4 * self._steps >= self.horizon:
            self._add_spots(self._nodes[weights > np.quantile(weights, 1 - DECIDING)])

    def _add_spots(self, points: Array) -> None:
        self.state.spots = np.vstack([self.state.spots, points])

    def _report(self, until: int) -> None:
        volume = float(self.steering.table[0, VOLUME])
        self.observe(self._steps, until, volume, -self.steering.violation())

    def _sharpness(self) -> float:
        """So low that a peak far over the limit does not hide those that are at it."""
        log_ratio = np.log1p(np.clip(self.steering.violation(), 1e-3, 1))
        return min(self._scheduled(SHARPNESS), float(HIDDEN / log_ratio))

    def _scheduled(self, ends: tuple[float, float]) -> float:
        progress = min(1, self._steps / self.horizon)
        return float(ends[0] ** (1 - progress) * ends[1] ** progress)

    def _by_goal(self, margins: Mapping[str, float]) -> Array:
        return np.array([margins.get(goal.asker, 0.0) for goal in self.steering.goals])

    def _pool(self) -> list[Array]:
        return [getattr(self.steering, name) for name in POOL]
