"""Turns the fields of a file that hold labels into tags."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..common.arrays import Array, Indices
from .grid import Block, Tag, node_set

PHYSICAL = "gmsh:physical"
MOST_TAGS = 1000  # a field with more values holds no labels


def cell_tags(
    fields: Mapping[str, Array], blocks: Sequence[Block], places: Sequence[Indices], *source: str
) -> Iterator[Tag]:
    """A group for each label, in each dimension. ``places`` says where each block's values are."""
    for field, number, name, marked in _labels(fields, sum(map(len, places))):
        for block, place in zip(blocks, places, strict=True):
            if marked[place].any():
                yield Tag(number, name, block.dim, block.entities[marked[place]], (field, *source))


def point_tags(fields: Mapping[str, Array], count: int) -> Iterator[Tag]:
    for field, number, name, marked in _labels(fields, count):
        yield node_set(number, name, np.flatnonzero(marked), (field,))


def _labels(fields: Mapping[str, Array], count: int) -> Iterator[tuple[str, int, str, np.ndarray]]:
    """The field, number, name and places of each value of each whole-numbered field."""
    for field, values in fields.items():
        if PHYSICAL in fields and "gmsh:" in field and field != PHYSICAL:
            continue  # gmsh's own numbering, which meshio carries along
        numbers = np.unique(values)
        whole = np.isfinite(numbers).all() and (numbers == np.round(numbers)).all()
        if not whole or values.size != count or (len(numbers) > MOST_TAGS and field != PHYSICAL):
            continue
        # A field that marks one group names it. The rest is -1 or else 0.
        marks = numbers[numbers != (-1 if -1 in numbers else 0)]
        named = marks if len(marks) == 1 and field != PHYSICAL else []
        for number in numbers:
            yield field, int(number), field if number in named else "", values.ravel() == number
