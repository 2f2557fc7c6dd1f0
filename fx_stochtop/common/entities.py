"""Edges, faces and cells as rows of point indices: which are the same, and which hang together."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Indices, Mask


def labels(entities: Indices) -> Indices:
    """A number for each row, which it shares with the rows that have the same set of points."""
    rows = np.sort(entities, axis=1)
    order = np.lexsort(rows.T)
    numbers = np.empty(len(rows), dtype=np.intp)
    numbers[order] = np.cumsum(np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1))
    return numbers


def is_among(entities: Indices, others: Iterable[Indices]) -> Mask:
    """Which rows are in one of these other arrays."""
    listed = [rows for rows in others if rows.shape[1] == entities.shape[1]]
    numbers = labels(np.concatenate([entities, *listed]))
    return np.isin(numbers[: len(entities)], numbers[len(entities) :])


def distinct(entities: Indices) -> Indices:
    """The first row with each set of points, in their order."""
    return entities[np.sort(np.unique(labels(entities), return_index=True)[1])]


def unshared(entities: Indices) -> Indices:
    """The rows whose set of points occurs once: of all cells' faces, those on the boundary."""
    numbers = labels(entities[rows := _unpaired(entities)])
    return rows[np.bincount(numbers)[numbers] == 1]


def _unpaired(entities: Indices) -> Indices:
    """All but the rows whose hashes cancel in pairs at their lowest point."""
    keys = np.random.default_rng(0).integers(1 << 64, size=entities.max(initial=0) + 1, dtype="u8")
    lowest, sums = reduce(np.minimum, entities.T), np.zeros_like(keys)
    np.bitwise_xor.at(sums, lowest, reduce(np.add, map(keys.take, entities.T)))
    return np.flatnonzero(sums[lowest])


def connected(links: Indices, count: int) -> Indices:
    """For each of ``count`` things, the number of its piece. A row of ``links`` joins things."""
    pairs = (np.repeat(links[:, 0], links.shape[1]), links.ravel())
    graph = sparse.coo_array((np.ones(links.size, dtype=bool), pairs), shape=(count, count))
    return connected_components(graph, directed=False)[1] if count else np.zeros(0, dtype=int)
