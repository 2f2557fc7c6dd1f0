"""Points that are spread evenly over a surface."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Mask, normalized
from .shell import Shell

STRIDES = np.array([0.7548777, 0.5698403])  # their multiples spread evenly over a square


class Spots(NamedTuple):
    """Points on a surface, with its outer normals, and the area that each stands for."""

    points: Array
    normals: Array
    areas: Array

    @classmethod
    def on(cls, shell: Shell, count: float) -> "Spots":
        """About so many, and at least one on each facet."""
        areas, dim = np.linalg.norm(shell.areas, axis=1), shell.corners.shape[2]
        counts = np.ceil(count * areas / areas.sum()).astype(int)
        facets = np.repeat(np.arange(len(areas)), counts)
        ranks = np.arange(len(facets)) - (counts.cumsum() - counts)[facets]
        shares = (1 / 3 + ranks[:, None] * STRIDES) % 1
        shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
        shares = shares if dim == 3 else ((ranks + 0.5) / counts[facets])[:, None]
        corners = shell.corners[facets]
        points = corners[:, 0] + np.einsum("ps,psx->px", shares, corners[:, 1:] - corners[:, :1])
        return cls(points, shell.normals[facets], areas[facets] / counts[facets])

    @classmethod
    def along_ridges(cls, shell: Shell, degrees: float, fan: int, concave: bool) -> "Spots":
        """Where it turns by more, with a ``fan`` of normals from side to side, and no area."""
        ridges, shares = shell.sharp_ridges(degrees), np.arange(1, fan + 1) / (fan + 1)
        own = ridges.concave == concave
        normals = (np.column_stack([shares, 1 - shares]) @ ridges.normals[own]).reshape(
            -1, shell.corners.shape[2]
        )
        normals = normalized(normals)
        return cls(ridges.ends[own].mean(axis=1).repeat(fan, 0), normals, np.zeros(len(normals)))

    def only(self, kept: Mask) -> "Spots":
        return Spots(*(values[kept] for values in self))
