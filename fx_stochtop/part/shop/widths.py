"""The thinnest wall of a solid, or its narrowest gap."""

import numpy as np
from scipy import ndimage

from ...common.arrays import Array, Mask
from ...design.space import KINK
from ...evaluation.findings import Width
from ...readers.geometry.shell import Shell
from ...readers.geometry.spots import Spots
from .probe import Probe

FAN = 15  # degrees between the rays that leave a ridge
FINEST = 10.0  # times the roughness: a thinner wall's surroundings are judged as if it were so wide
# In widths: how far those reach, their lattice, and the depth from which on the material is thick
AROUND, STEP, THICK = 2.0, 0.25, 0.85


class Chords:
    """Through the solid (``sign`` -1) or the void (1), the narrowest first.

    They leave the ``spots``, and fan out from each ridge that might be one side of a neck.
    """

    def __init__(self, probe: Probe, spots: Spots, sign: int) -> None:
        self._probe, self._sign = probe, sign
        ridges = Spots.along_ridges(probe.shell, KINK, FAN, concave=sign < 0)
        at_ridges = probe.chords(ridges, sign)[0]
        widths, lengths = (np.append(each, at_ridges) for each in probe.widths(spots, sign))
        order = np.argsort(widths, kind="stable")[: np.isfinite(widths).sum()]
        ways = sign * np.vstack([spots.normals, ridges.normals])[order]
        self._widths, self.starts = widths[order], np.vstack([spots.points, ridges.points])[order]
        self.ends = self.starts + lengths[order, None] * ways

    def least(self, among: Mask | bool = True) -> Width | None:
        left, middles = np.ones(len(self.starts), dtype=bool) & among, (self.starts + self.ends) / 2
        while left.any():
            width = float(self._widths[first := left.argmax()])
            scale = max(width, FINEST * self._probe.lift)
            if not _is_an_edge(self._probe, middles[first], scale, self._sign):
                return Width(width, self.starts[first].tolist())
            left &= np.linalg.norm(middles - middles[first], axis=1) > scale / 2
        return None


def _is_an_edge(probe: Probe, middle: Array, width: float, sign: int) -> bool:
    """A wedge or a burr is thick to one side, and soon ends to the other. A neck has two sides."""
    dim, count, corners = len(middle), round(AROUND / STEP), probe.shell.corners
    offsets = STEP * width * np.moveaxis(np.indices([2 * count + 1] * dim) - count, 0, -1)
    gaps = np.abs(middle.clip(*probe.boxes) - middle)[:, :-1]
    in_line = Shell(corners[np.all(gaps <= 1.01 * AROUND * width, axis=1)])
    inside = in_line.contains(middle + offsets.reshape(-1, dim)).reshape(offsets.shape[:-1])
    own, around = inside == (sign < 0), np.ones([3] * dim)
    if width > FINEST * probe.lift:  # the lattice resolves it, and tells it from a body nearby
        bodies = ndimage.label(own, around)[0]
        own &= bodies == bodies[(count,) * dim]
    thick = ndimage.distance_transform_edt(own, STEP) > THICK
    # What only reaches into a corner of the lattice is too far off to be a side.
    pieces = ndimage.label(thick, around)[0]
    sides = np.unique(pieces[thick & (np.linalg.norm(offsets, axis=-1) <= 1.001 * AROUND * width)])
    if len(sides) != 1:
        return False
    towards = offsets[pieces == sides[0]].mean(axis=0)
    way = -towards / max(np.linalg.norm(towards), 1e-300)
    return bool(probe.cast(middle[None], way)[0][0] < (AROUND + THICK) * width)
