"""Names for the array types, and small helpers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
RAREST = 1e-300  # the probability of what is possible, and counts for the worst case alone


def distinct_rows(rows: Array) -> tuple[Array, Indices]:
    """In sorted order, and where each row is among them. `np.unique` takes four times as long."""
    order = np.argsort(rows[:, 0]) if rows.shape[1] else np.arange(len(rows))
    if rows.shape[1] > 1 and not np.diff(rows[order, 0]).all():
        order = np.lexsort(rows.T[::-1])
    rows, places = rows[order], np.empty(len(rows), dtype=np.intp)
    new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))[: len(rows)]
    places[order] = np.cumsum(new) - 1
    return rows[new], places


def first_largest(values: Array, margin: float = 1e-9) -> int:
    """The first within a relative margin of the largest, so that mirror images tie."""
    return int(np.argmax(values >= values.max() - margin * abs(values.max())))


def extents(points: Array) -> Array:
    """The range of each column, to scale it by. That of a constant one is 1."""
    return np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1)


def as_text(vector: ArrayLike, digits: int = 4) -> str:
    """Such as "(1, 0.5)"."""
    return "(" + ", ".join(f"{entry + 0:.{digits}g}" for entry in np.ravel(vector)) + ")"


def normalized(vectors: Array) -> Array:
    """Unit vectors along the last axis. Zeros stay."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300))


def in_space(vectors: Array) -> Array:
    """With three components."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def as_complex(rows: Array, width: int) -> np.ndarray:
    """From rows in which each node has ``width`` real parts, and then its imaginary ones."""
    nodal = rows.reshape(len(rows), rows.shape[1] // (2 * width), 2, width)
    return (nodal[:, :, 0] + 1j * nodal[:, :, 1]).reshape(len(rows), rows.shape[1] // 2)


def as_real(rows: np.ndarray, width: int) -> Array:
    """The inverse of `as_complex`."""
    nodal = rows.reshape(len(rows), rows.shape[1] // width, width)
    return np.dstack([nodal.real, nodal.imag]).reshape(len(rows), 2 * rows.shape[1])


def pieces(count: int, size: int) -> list[slice]:
    """Slices that cut ``count`` things into runs of at most ``size``."""
    return [slice(start, start + size) for start in range(0, count, size)]
