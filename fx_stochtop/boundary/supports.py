"""The supports on one mesh."""

from collections.abc import Sequence
from dataclasses import replace

import dolfinx
import numpy as np
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array, Indices, Mask, in_space
from ..common.errors import InputError, naming, warn
from ..domain.region import point_of
from ..domain.selection import Selection, select_held
from ..physics.fields import Field, FieldSpace
from . import dirichlet
from .normals import outer_normals
from .points import MOTIONS, Points, TiedPoint
from .support import NORMAL, Support
from .support_equations import FITTED, AtNodes, AtPoint, SupportEquations
from .values import interpolated


class Supports:
    """Where they overlap, the later one holds.

    Attributes:
        equations: Their ``constraints``, and the way to their reactions.
        plain: The same supports, each with a region or a point, its field and numbers. Of a
            function, that is the least value.
        selections: What each of them acts on.
        centres: By their numbers, those of the supports that hold a displacement.
        sliding: The owned unknowns at which a normal is held.
    """

    def __init__(self, supports: Sequence[Support], fields: FieldSpace, points: Points) -> None:
        self._fields, self._domain = fields, fields.domain
        self._values = fields.local(np.zeros(fields.size))
        self._held: list[Mask] = []
        self._at_nodes: list[AtNodes] = []
        self._at_points: list[AtPoint] = []
        self.plain: list[Support] = []
        self.selections: dict[str, Selection] = {}
        self.centres: dict[int, Array] = {}
        for number, support in enumerate(supports, 1):
            with naming(f"support {number}"):
                if (name := point_of(support.where)) is None:
                    self._hold_region(number, support)
                else:
                    self._hold_point(number, support, points[name])
        self._expand_the_base()
        self.sliding = np.zeros(fields.size, dtype=bool)
        for equations in self._at_nodes:
            self.sliding[equations.unknowns] |= equations.are_normals
        fixed = np.any([0 * self._values, *self._held], axis=0)
        rigid = [point for point in points.values() if point.rigid]
        stated = fixed, self._values, self._at_nodes, self._at_points
        self.equations = SupportEquations(fields, *stated, rigid)

    def _hold_point(self, number: int, support: Support, point: TiedPoint) -> None:
        if support.direction is not None:
            weights = np.pad(self._unit(support.direction), (0, 6 - self._domain.dim))[None]
        else:
            names = [checks.choice("fix", n, point.motions) for n in support.fix or point.motions]
            weights = np.eye(6)[[*map(MOTIONS.index, names)]]
        if support.axis is not None:
            frame = np.linalg.svd(self._unit(support.axis)[None])[2][::-1]
            frame[2] = self._unit(support.axis)
            weights = weights @ np.kron(np.eye(2), frame)
        values = np.zeros((len(weights), 2))
        values[:, 0] = checks.vector("value", support.value, {1, len(weights)})
        self._at_points.append(AtPoint(number, point, weights, values))
        self.plain.append(replace(support, field=point.field.name))
        self.centres[number] = point.at

    def _hold_region(self, number: int, support: Support) -> None:
        domain, fields, where, value = self._domain, self._fields, support.where, support.value
        if is_condition := isinstance(where, dolfinx.fem.DirichletBC):
            field, held, values = dirichlet.held_by(where, support.field, fields)
            where = dirichlet.region_of(held, fields)
        else:
            field = fields.named(support.field)
            held, values = self._components(support, field)
        self.selections[f"support {number}"] = selection = select_held(where, domain)
        if field is fields.displacement():
            self.centres[number] = in_space(np.array(selection.centre))
        elif support.expansion is not None:
            raise InputError("expansion is for a support of the displacement")
        if support.direction or NORMAL in (support.fix or ()):
            self._hold_along(number, support, field)
        elif not domain.count(held):
            raise InputError(
                f"the field {field.name!r} has no unknowns there. Impose its value in the forms"
            )
        self._hold_unknowns(number, field, held, values)
        if is_condition or callable(value):
            value = float(parallel.reduce(domain.comm, values[held].min(initial=np.inf), MPI.MIN))
        self.plain.append(replace(support, where=where, value=value, field=field.name))

    def _components(self, support: Support, field: Field) -> tuple[Mask, Array]:
        """The local unknowns that it holds by themselves, and their values."""
        known, fix, value = checks.AXES[: field.width], support.fix or (), support.value
        if NORMAL in fix and len(checks.vector("value", value, {1, len(fix)})) > 1:
            value = [own for own, name in zip(value, fix, strict=True) if name != NORMAL]
        named = [known.index(checks.choice("fix", name, known)) for name in fix if name != NORMAL]
        if not named and (fix or support.direction):
            return np.zeros(len(self._values), dtype=bool), self._values
        components = named or range(field.width)
        held = self._fields.unknowns_in(support.where, field, components)
        return held, interpolated("value", value, self._fields, field, components)

    def _hold_unknowns(self, number: int, field: Field, held: Mask, values: Array) -> None:
        if self._domain.count(~np.isfinite(values[held])):
            raise InputError("its value is not finite")
        if self._clashes(held, values):
            warn(
                f"support {number} shares nodes with an earlier support, and replaces its other "
                "value there"
            )
        self._held.append(held)
        self._values[held] = values[held]
        if self._fields.is_vector(field):
            by_node = self._fields.unknowns_at_nodes(field).T
            for direction, unknowns in zip(np.eye(field.width), by_node, strict=True):
                nodes = np.flatnonzero(held[unknowns])
                self._add(number, field, nodes, direction, values[unknowns[nodes]])

    def _hold_along(self, number: int, support: Support, field: Field) -> None:
        domain = self._domain
        if not self._fields.is_vector(field):
            raise InputError(
                "a direction or a normal needs a vector field of Lagrange elements, of degree "
                f"{domain.degree}"
            )
        if support.direction is not None:
            inside = np.flatnonzero(domain.nodes_in(support.where)[: domain.owned_nodes])
            (value,) = checks.vector("value", support.value, [1])
            self._add(number, field, inside, self._unit(support.direction), value)
        elif support.fix is not None:
            value = np.broadcast_to(support.value, len(support.fix))[support.fix.index(NORMAL)]
            for nodes, normals in outer_normals(support.where, domain):
                self._add(number, field, nodes, normals, value, are_normals=True)

    def _add(
        self,
        number: int,
        field: Field,
        nodes: Indices,
        directions: Array,
        values: Array | float,
        are_normals: bool = False,
    ) -> None:
        unknowns = self._fields.unknowns_at_nodes(field)[nodes]
        rows = directions + 0.0 * unknowns, np.outer(values + 0.0 * nodes, [1, 0])
        self._at_nodes.append(AtNodes(number, nodes, unknowns, *rows, are_normals))

    def _unit(self, direction: Sequence[float]) -> Array:
        vector = np.array(checks.vector("direction or axis", direction, [self._domain.dim]))
        return np.asarray(vector / np.linalg.norm(vector))

    def _clashes(self, held: Mask, values: Array) -> bool:
        """An inlet that lies within a wall does not, nor profiles that differ by rounding."""
        count, both = self._domain.count, np.abs(np.append(values[held], self._values))
        size = parallel.largest(self._domain.comm, both)
        differing = held & (np.abs(self._values - values) > 1e-12 * size)
        return any(
            count(differing & earlier) and (count(held & ~earlier) or not count(earlier & ~held))
            for earlier in self._held
        )

    def _expand_the_base(self) -> None:
        """Each equation gets its h = α d·(x - c), where c is the place of the base that stays."""
        stated = ((number, self.plain[number - 1].expansion) for number in self.centres)
        expansions = {number: expansion for number, expansion in stated if expansion is not None}
        if not any(expansions.values()):
            return
        still = self._still_place(expansions)
        for each in self._at_nodes:
            offsets = self._domain.nodes[each.nodes] - still[: self._domain.dim]
            each.values[:, 1] = expansions.get(each.support, 0) * np.vecdot(
                each.directions, offsets
            )
        for number, point, weights, values in self._at_points:
            values[:, 1] = expansions.get(number, 0) * weights[:, :3] @ (point.at - still)

    def _still_place(self, expansions: dict[int, float]) -> Array:
        """Level with the supports that have no ``expansion``, such as a plane of symmetry, in the
        directions that they hold. In the other directions, it is the middle of those that have."""
        middle = np.mean([self.centres[number] for number in expansions], axis=0)
        matrix, pulls = np.zeros((3, 3)), np.zeros(3)
        for number in sorted(self.centres.keys() - expansions):
            at_nodes = [in_space(e.directions) for e in self._at_nodes if e.support == number]
            at_point = [e.weights[:, :3] for e in self._at_points if e.support == number]
            directions = np.vstack([*at_nodes, *at_point])
            squares = parallel.reduce(self._domain.comm, directions.T @ directions)
            squares /= squares.max() or 1
            matrix, pulls = matrix + squares, pulls + squares @ (self.centres[number] - middle)
        return np.asarray(middle + np.linalg.lstsq(matrix, pulls, FITTED**2)[0])
