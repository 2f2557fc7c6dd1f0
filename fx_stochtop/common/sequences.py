"""Sequences of points in the unit cube. Any part can be drawn again, so they have no state."""

from functools import lru_cache

import numpy as np

from .arrays import Array

PAPER_RUN = 1500


def halton(dim: int, start: int, count: int, seed: int) -> Array:
    """Rows of a scrambled Halton sequence."""
    return _halton(dim, 1 << max(10, (start + count).bit_length()), seed)[start : start + count]


def independent(dim: int, start: int, count: int, seed: int, block: int = PAPER_RUN) -> Array:
    """Independent uniform rows. With seed 5489 they are MATLAB's.

    The paper draws one column for a whole run, then the next. Doing so for blocks of that run's
    length gives its samples, whatever the length of ours.
    """
    blocks = -(-(start + count) // block)
    return _independent(dim, 1 << (blocks - 1).bit_length(), seed, block)[start : start + count]


@lru_cache(maxsize=2)
def _halton(dim: int, count: int, seed: int) -> Array:
    from scipy.stats import qmc  # slow to import

    return np.asarray(qmc.Halton(dim, seed=seed).random(count))


@lru_cache(maxsize=2)
def _independent(dim: int, blocks: int, seed: int, block: int) -> Array:
    columns = np.random.RandomState(seed).random_sample((blocks, dim, block))
    return columns.swapaxes(1, 2).reshape(blocks * block, dim)
