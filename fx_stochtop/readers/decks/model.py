"""Nodes and elements by their numbers in a deck, and the way from there to a mesh."""

from collections.abc import Collection, Iterable

import numpy as np

from ...common.arrays import Indices
from ...common.errors import InputError
from ..grid import Block, Contents, Properties, Tag

SPARE_NODES = 0.02  # the share that may be reference points and the like
OF_FLAT_PARTS = ("plane", "thickness")


class Numbering:
    """Finds things by their numbers."""

    def __init__(self, what: str, numbers: Iterable[int]) -> None:
        self._what, own = what, np.fromiter(numbers, np.int64)
        self._order = np.argsort(own)
        self._sorted = own[self._order]
        self._padded = np.append(self._sorted, np.iinfo(np.int64).min)
        if len(twice := self._sorted[1:][np.diff(self._sorted) == 0]):
            raise InputError(f"the {what} {twice[0]} is defined twice")

    def known(self, numbers: np.ndarray) -> np.ndarray:
        return np.asarray(self._padded[np.searchsorted(self._sorted, numbers)] == numbers)

    def within(self, first: int, last: int, step: int) -> Indices:
        """The places of those in this range that exist."""
        start, end = np.searchsorted(self._sorted, [min(first, last), max(first, last) + 1])
        return self._order[start:end][(self._sorted[start:end] - first) % step == 0]

    def places_or_none(self, numbers: np.ndarray) -> Indices:
        """-1 stands for a number that does not exist."""
        places, known = np.full(len(numbers), -1), self.known(numbers)
        places[known] = self._order[np.searchsorted(self._sorted, numbers[known])]
        return places

    def places(self, numbers: np.ndarray) -> Indices:
        if not (known := self.known(numbers)).all():
            raise InputError(
                f"the {self._what} {numbers[~known][0]} is missing. Is the file cut short?"
            )
        return self._order[np.searchsorted(self._sorted, numbers)]


def members(blocks: list[Block], places: Indices) -> list[Block]:
    """The elements at these places among all."""
    starts = np.cumsum([0, *(len(block.entities) for block in blocks)])
    return [
        Block(block.dim, block.entities[places[(places >= first) & (places < end)] - first])
        for block, first, end in zip(blocks, starts, starts[1:], strict=False)
    ]


def deck_contents(
    points: np.ndarray,
    blocks: list[Block],
    tags: list[Tag],
    unused: Collection[str],
    spare: int,
    physics: Properties,
) -> Contents:
    """``unused`` are the deck's keywords that bear on the part, and ``spare`` its idle nodes."""
    dim, notes = max((block.dim for block in blocks), default=0), []
    if not len(points) or dim < 2:
        raise InputError("it has no nodes with solid or flat elements: it is cut short, or no deck")
    if unused:
        notes.append(
            "only the mesh and its sets are read from a deck, and the points that the problem "
            "names. Its supports, loads, materials and connections are not taken over: "
            + ", ".join(sorted(unused))
        )
    if lower := sum(len(block.entities) for block in blocks if 0 < block.dim < dim):
        notes.append(
            f"the deck's {lower:,} beams or shells only serve as tags, and add no stiffness"
        )
    if spare > 10 + SPARE_NODES * len(points):
        notes.append(f"{spare:,} nodes of the deck belong to no element. Is the file cut short?")
    kept = {key: values for key, values in physics.items() if dim == 2 or key not in OF_FLAT_PARTS}
    return Contents(points, blocks, tags, notes, physics=kept)
