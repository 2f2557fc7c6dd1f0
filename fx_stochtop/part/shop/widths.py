"""The thinnest wall of a solid, or its narrowest gap."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...common.arrays import Array, Mask
from ...readers.geometry.shell import Shell
from ...readers.geometry.spots import Spots
from ...result import Width
from .probe import Probe

SHARP, FAN = 25, 15  # degrees by which a ridge turns, and the rays that leave it
FINEST = 10.0  # times the roughness: a thinner wall's surroundings are judged as if it were so wide
# In widths: how far those reach, their lattice, and the depth from which on the material is thick
AROUND, STEP, THICK = 2.0, 0.25, 0.85


def least_width(
    probe: Probe, spots: Spots, sign: int, counts: Callable[[Array, Array], Mask]
) -> Width | None:
    """Through the solid (``sign`` -1) or the void (1). ``counts`` gets both ends of the chords.

    Rays leave the ``spots``, and fan out from each ridge that might be one side of a neck.
    """
    ridges = Spots.along_ridges(probe.shell, SHARP, FAN, concave=sign < 0)
    lengths = np.append(probe.chords(spots, sign)[0], probe.chords(ridges, sign)[0])
    widths = np.append(probe.widths(spots, sign), lengths[len(spots.areas) :])
    order = np.argsort(widths, kind="stable")[: np.isfinite(widths).sum()]
    starts = np.vstack([spots.points, ridges.points])[order]
    chords = sign * lengths[order, None] * np.vstack([spots.normals, ridges.normals])[order]
    left, middles = counts(starts, starts + chords), starts + chords / 2
    while left.any():
        width = float(widths[order[first := left.argmax()]])
        scale = max(width, FINEST * probe.lift)
        if not _is_an_edge(probe, middles[first], scale, sign):
            return Width(width, starts[first].tolist())
        left &= np.linalg.norm(middles - middles[first], axis=1) > scale / 2
    return None


def _is_an_edge(probe: Probe, middle: Array, width: float, sign: int) -> bool:
    """A wedge or a burr is thick to one side, and soon ends to the other. A neck has two sides."""
    dim, count, corners = len(middle), round(AROUND / STEP), probe.shell.corners
    offsets = STEP * width * np.moveaxis(np.indices([2 * count + 1] * dim) - count, 0, -1)
    gaps = np.abs(middle.clip(*probe.boxes) - middle)[:, :-1]
    in_line = Shell(corners[np.all(gaps <= 1.01 * AROUND * width, axis=1)])
    own = in_line.contains(middle + offsets.reshape(-1, dim)) == (sign < 0)
    thick = ndimage.distance_transform_edt(own.reshape(offsets.shape[:-1]), STEP) > THICK
    if ndimage.label(thick, np.ones([3] * dim))[1] != 1:
        return False
    towards = offsets[thick].mean(axis=0)
    way = -towards / max(np.linalg.norm(towards), 1e-300)
    return bool(probe.cast(middle[None], way)[0][0] < (AROUND + THICK) * width)
