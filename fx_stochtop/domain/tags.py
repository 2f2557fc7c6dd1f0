"""Finds the groups of a mesh that a region's ``tag`` means, and refuses a key that is unclear.

A key is a name, a number, or a number behind what tells its group from others: ``"curve:1"``,
``"marker:1"``, ``"facets.xdmf:curve:1"``.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..common.entities import labels
from ..common.errors import InputError, warn
from ..readers.grid import Tag

DIMENSION_WORDS = ("point", "curve", "surface", "volume")
MOST_LISTED = 30

Key = Any  # a name or a number


class Tags:
    """``used`` has the groups that a key has meant so far."""

    def __init__(self, tags: Sequence[Tag], dim: int) -> None:
        self.all, self._dim = tags, dim
        self.used: dict[int, Tag] = {}

    def of_cells(self, key: Key) -> list[Tag]:
        """The groups of cells. Files number each dimension on its own, so no others count."""
        fitting = self._fitting(key)
        if not (cells := [tag for tag in fitting if tag.dim == self._dim]):
            raise InputError(f"the tag {key!r} marks no cells. It fits {self._listing(fitting)}")
        return self._one_meaning(key, cells)

    def of_nodes(self, key: Key) -> list[Tag]:
        """The groups that a support or a load means: cells only if the key leaves no doubt."""
        fitting = self._fitting(key)
        if lower := [tag for tag in fitting if tag.dim < self._dim]:
            return self._one_meaning(key, lower)
        word = DIMENSION_WORDS[self._dim]
        if not (_is_name(key, fitting[0]) or word in str(key).casefold().split(":")):
            raise InputError(
                f"the tag {key!r} marks cells, and nothing on the boundary. If the boundary's "
                "tags are in a file of their own, name it in tag_files of the mesh. If you mean "
                f"the cells, write tag = '{word}:{fitting[0].number}'"
            )
        return self._one_meaning(key, fitting)

    def require_one_kind(self, key: Key) -> None:
        """Where the use does not tell whether cells are meant."""
        fitting = self._fitting(key)
        if len({tag.dim == self._dim for tag in fitting}) > 1:
            choices = ", ".join(repr(self.key_of(tag)) for tag in fitting[:MOST_LISTED])
            raise InputError(f"with grow, the tag {key!r} is ambiguous. Write one of: {choices}")

    def _fitting(self, key: Key) -> list[Tag]:
        fitting = (
            [tag for tag in self.all if tag.name and key == tag.name]
            or [tag for tag in self.all if _is_name(key, tag)]
            or [tag for tag in self.all if str(key).casefold() in map(str.casefold, _keys(tag))]
        )
        if not fitting:
            known = self._listing(self.all) or "no tags"
            raise InputError(f"the tag {key!r} is unknown. The mesh has: {known}")
        return fitting

    def _one_meaning(self, key: Key, tags: list[Tag]) -> list[Tag]:
        if not all(_alike(*pair) for pair in combinations(tags, 2)):
            choices = ", ".join(
                f"{self.key_of(tag)!r} (dimension {tag.dim}, count {len(tag.entities):,})"
                for tag in tags[:MOST_LISTED]
            )
            raise InputError(f"the tag {key!r} is ambiguous. Write one of: {choices}")
        if strays := sum(tag.strays for tag in tags):
            warn(
                f"the tag {key!r} lists {strays:,} entities that are not part of the mesh's cells, "
                "and they are left out. For a reference node, load a surface with `at`. In gmsh, "
                "embed them, or join the geometry with Coherence"
            )
        self.used |= {id(tag): tag for tag in tags}
        return tags

    def key_of(self, tag: Tag) -> str:
        """The simplest key that fits this group alone."""
        others = [other for other in self.all if other is not tag]
        if tag.name and all(other.name != tag.name for other in others):
            return tag.name
        if tag.name and all(other.dim != tag.dim for other in others if other.name == tag.name):
            return f"{DIMENSION_WORDS[tag.dim]}:{tag.name}"
        taken = {key for other in others if other.number == tag.number for key in _keys(other)}
        return next((key for key in _keys(tag)[1:] if key not in taken), _keys(tag)[-1])

    def _listing(self, tags: Sequence[Tag]) -> str:
        def entry(tag: Tag) -> str:
            both = tag.name and tag.number > 0
            return f"{tag.name!r} ({tag.number})" if both else repr(self.key_of(tag))

        entries = map(entry, sorted(tags, key=lambda tag: (not tag.name, tag.name))[:MOST_LISTED])
        return ", ".join(entries) + ", ..." * (len(tags) > MOST_LISTED)


def _is_name(key: Key, tag: Tag) -> bool:
    """In any letter case, and perhaps behind its dimension."""
    spellings = (tag.name.casefold(), f"{DIMENSION_WORDS[tag.dim]}:{tag.name}".casefold())
    return isinstance(key, str) and bool(tag.name) and key.casefold() in spellings


def _keys(tag: Tag) -> list[str]:
    """The number, behind every choice of the words that describe the group. Short ones first."""
    words = [*filter(None, reversed(tag.source)), DIMENSION_WORDS[tag.dim]]
    choices = [c for n in range(len(words) + 1) for c in reversed([*combinations(words, n)])]
    return [":".join([*chosen, str(tag.number)]) for chosen in choices]


def _alike(first: Tag, second: Tag) -> bool:
    """One name in two dimensions, such as an edge and its ends, or one group stored twice."""
    if first.dim != second.dim:
        return bool(first.name) and first.name == second.name
    if first.entities.shape != second.entities.shape:
        return False
    halves = np.split(labels(np.concatenate([first.entities, second.entities])), 2)
    return bool(np.array_equal(*np.sort(halves, axis=1)))
