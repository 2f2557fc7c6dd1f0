"""What the last complete check found, used to correct the estimate and the distances."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..common.arrays import Array, extents
from ..uncertainty.space import ScenarioSpace
from . import tuning


class Survey:
    """The true ``responses`` of a recent design, with a row for each point of the ``scenarios``.

    Those are the listed ones, followed by the ``peaks`` that were found between them.
    The responses' *levels* are their logarithms. A response that changes its sign has none.
    """

    def __init__(self, listed: ScenarioSpace, peaks: Array, responses: Array) -> None:
        self.scenarios, self.peaks, self.responses = listed.including(peaks), peaks, responses
        self._points = points = self.scenarios.points
        self._spans = extents(points)
        self._tree = KDTree(points / self._spans)
        one_signed = np.all(responses * responses[0] > 0, axis=0)
        self._levels = np.log(np.where(one_signed, np.abs(responses), 1))

    def at(self, samples: Array) -> Array:
        return self.responses[self._nearest(samples)]

    def distances(self, samples: Array, others: Array) -> Array:
        """Neighbouring scenarios can be unlike: one hole cuts a member, and the next does not."""
        levels = (self._levels[self._nearest(rows)] for rows in (samples, others))
        return np.asarray(cdist(*levels, "chebyshev"))

    def ratios(self, samples: Array, winners: np.ndarray, points: Array) -> Array:
        """Each point's responses over those of the sample that stands for it."""
        there, here = (self._levels[self._nearest(rows)] for rows in (samples, points))
        ratios = np.exp(here - there[winners])
        return np.clip(ratios, 1 / tuning.LARGEST_RATIO, tuning.LARGEST_RATIO)

    def _nearest(self, samples: Array) -> np.ndarray | slice:
        if samples is self._points:
            return slice(None)
        return np.asarray(self._tree.query(samples / self._spans)[1])
