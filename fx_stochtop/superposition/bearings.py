"""A bearing's forces as a combination of a few, for the loads that it gets.

They are not linear in its vector v, since the pin presses on other nodes as v turns. But they are
L v + |w| r(φ), where L is linear, and w is the part of v across the hole, at the angle φ. The rest
r has no resultant, so to leave some of it out changes only the stress near the hole's wall. Its
first patterns are an even pressure and the two that make the hole oval.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array, in_space
from ..domain.forces import Bearing, Combination, Force

ANGLES = 360
ACCURACY = 3e-3  # of the nodal forces, against those of the largest load
LEEWAY = 3  # on that, for loads that were not among the examples


def as_combination(force: Force, patterns: Array, vector: Array) -> Combination:
    """With these at its own nodes."""
    same = force.shares, vector, force.name, force.load_case, force.direction, force.column
    return Combination(*same, force.point, nodes=force.nodal()[0], patterns=patterns)


def multiples_of(bearing: Force) -> Combination:
    """For one that no uncertainty changes."""
    along = bearing.vector / (bearing.vector @ bearing.vector)
    return as_combination(bearing, np.multiply.outer(along, bearing.nodal()[1]), bearing.vector)


class BearingPatterns:
    """The principal components of r, over the angles that some ``examples`` of v take.

    Attributes:
        linear: L, as a force.
        rest: The patterns, the most important first, as a force.
        error: How much of the nodal forces they may leave out.
    """

    def __init__(self, bearing: Bearing, examples: Array, comm: MPI.Comm) -> None:
        dim, stated = len(bearing.vector), in_space(bearing.vector)
        frame = np.linalg.qr(np.column_stack([bearing.axis, stated, np.eye(3)]))[0].T
        if dim == 2:
            frame[1:] = np.array([stated, np.cross(bearing.axis, stated)]) / np.linalg.norm(stated)
        self._across, frame = frame[1:, :dim], frame[3 - dim :, :dim]

        def forces(vector: Array) -> Array:
            return replace(bearing, vector=vector).nodal()[1]

        odd = np.array([forces(axis) - forces(-axis) for axis in frame]) / 2
        self.linear = as_combination(bearing, np.tensordot(frame.T, odd, 1), bearing.vector)
        angles = 2 * np.pi * np.arange(ANGLES) / ANGLES
        vectors = np.column_stack([np.cos(angles), np.sin(angles)]) @ self._across
        rests = np.array([*map(forces, vectors)]) - np.tensordot(vectors, self.linear.patterns, 1)
        flat = rests.reshape(ANGLES, rests[0].size)
        gram = parallel.reduce(comm, flat @ flat.T)

        sizes, neighbours, _ = self._places(examples)
        largest = np.zeros(ANGLES)
        np.maximum.at(largest, neighbours.ravel(), np.tile(sizes, 2))
        values, mixes = np.linalg.eigh(largest[:, None] * gram * largest)
        kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1]
        mixes = largest[:, None] * mixes[:, kept] / np.sqrt(values[kept])
        amounts = gram @ mixes  # of orthonormal patterns, at each angle
        left = np.sqrt(np.abs(gram.diagonal()[:, None] - np.cumsum(amounts**2, axis=1)))
        size = largest.max() * np.sqrt(parallel.total(comm, np.sum(forces(vectors[0]) ** 2)))
        count = min(
            len(kept), 1 + np.sum(largest @ (largest[:, None] * left > ACCURACY * size) > 0)
        )
        self._amounts, self.error = amounts[:, :count] / (size or 1), LEEWAY * ACCURACY * size
        self._left = left[:, count - 1] if count else np.sqrt(gram.diagonal())
        patterns = size * np.tensordot(mixes[:, :count].T, rests, 1)
        self.rest = as_combination(bearing, patterns, np.zeros(count))

    def amounts(self, vectors: Array) -> Array:
        """Those of the ``rest``, for rows of v. They are NaN where its patterns do not suffice."""
        sizes, neighbours, shares = self._places(vectors)
        below, above = (sizes * shares)[..., None] * self._amounts[neighbours]
        within = sizes * self._left[neighbours].max(axis=0) <= self.error
        return np.where(within[:, None], below + above, np.nan)

    def _places(self, vectors: Array) -> tuple[Array, np.ndarray, Array]:
        """|w|, the two angles beside φ, and their shares."""
        x, y = self._across @ np.nan_to_num(vectors).T
        below, share = np.divmod(np.arctan2(y, x) / (2 * np.pi) * ANGLES, 1)
        neighbours = (below.astype(int) + np.arange(2)[:, None]) % ANGLES
        return np.hypot(x, y), neighbours, np.array([1 - share, share])
