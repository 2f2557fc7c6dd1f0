"""Whether the design, cut at density 0.5, can still bring its loads to the supports.

Solid cells that share faces form rigid bodies, and so do the nodes of a rigid point. These are
pinned to each other at shared nodes, and to the ground at supports and springs. The cut falls apart
if a load acts where no support is reached, or passes through a body that the pins leave free to
move. No solve can tell that, since the voids keep a little stiffness.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import splu

from ..analysis.equations import Equations
from ..boundary.ties import Ties
from ..common import parallel
from ..common.arrays import Array, Indices, Mask, as_text, first_largest
from ..common.entities import connected
from ..design.parametrization import PhysicalDensity
from ..physics.fields import Field, unrolled
from ..readers.grid import Grid, bodies_of

SOFTNESS = 1e-13  # of a spring that holds each body, against a pin
# The share of the loads that may drive a free motion: rounding or, of a weight, that of a crumb
ROUNDING, CRUMBS = 1e-4, 0.02


def why_it_falls_apart(
    equations: Equations, physical: PhysicalDensity, scenarios: Iterable[Array] = ()
) -> str | None:
    """The cause, in the nominal scenario or else in one of these. None if the cut holds."""
    if not (equations.moves or equations.model.space.fields.are_nodal):
        return None  # it has no bodies, as in a flow
    cut, grid = equations.on_mesh(physical.cut()), equations.domain.gather_elements()
    for point in dict.fromkeys([(), *map(tuple, scenarios)]):
        cause = _cause(equations, cut, np.array(point), grid)
        if cause is not None:
            named = zip(equations.scenarios.names, point, strict=False)
            where = ", ".join(f"{name} = {value:g}" for name, value in named)
            return cause + f", in the scenario {where}" * bool(point)
    return None


def _cause(equations: Equations, cut: PhysicalDensity, point: Array, grid: Grid) -> str | None:
    """Without a point, the nominal part must carry the other scenarios' loads too."""
    domain, forms, case = equations.domain, equations.model.forms, equations.case(point)
    everywhere = equations.moves and not len(point)
    fields, density = forms.space.fields, cut.in_scenario(case)[0]
    field = fields.named(None, "displacement")
    width = field.width // (1 + forms.physics.complex_state)

    def by_node(rows: Array) -> Array:
        """On rank 0, by row, node and component. Imaginary parts are left out."""
        nodal = np.array([fields.at_nodes(row[: fields.size], field)[:, :width] for row in rows])
        return domain.gather_nodes(nodal.swapaxes(0, 1)).swapaxes(0, 1)

    forms.prepare(density, cut.penalty, case)
    stated = forms.space.forces(case) * forms.space.free
    unheated = forms.space.factors(case) * [1, 1, 1, 1, 0]  # heating moves no body as a whole
    weights = by_node(np.array([forms.body_load(case, f) * forms.space.free for f in unheated]))
    if everywhere and equations.scenarios.names:
        ends = map(equations.case, equations.scenarios.few()[[0, -1]])
        stated = np.vstack([stated, *(forms.space.forces(end) * forms.space.free for end in ends)])
    ever = domain.gather_nodes(equations.ever_loaded) if everywhere else False
    loads, modes = by_node(stated), by_node(forms.space.rigid_modes(field, width))
    tied = by_node(_tied(equations, field)[None])[0] > 0
    solid, ties = domain.gather_cells(density > 0), Ties.of(equations.boundary)

    def judge() -> str | None:
        bodies = Bodies(grid, solid, tied, modes, ties)
        stray = (loads.any(axis=2) | ever) & ~bodies.grounded
        # Heat also crosses the voids, so it is enough that some of the load is on the part.
        if not equations.moves:
            stray &= (stray == loads.any(axis=2)).all(axis=1, keepdims=True)
        if stray.any():
            place = as_text(grid.points[stray.any(axis=0).argmax()])
            return f"the load at {place} has no path to a support"
        if not bodies.grounded.any():
            return "no material is left on the supports"
        if not equations.moves:
            return None
        for node in (bodies.swinging(loads, ROUNDING, True), bodies.swinging(weights, CRUMBS)):
            if node is not None:
                return f"it is a mechanism, which gives way at {as_text(grid.points[node])}"
        return None

    return parallel.on_root(equations.groups.world, judge)


def _tied(equations: Equations, field: Field) -> Array:
    """Positive for the unknowns that are held: also by a form, as with a foundation."""
    forms, space = equations.model.forms, equations.model.space
    tied = ~space.free | (space.springs != 0)
    if not forms.physics.complex_state and not _shifts_freely(equations):  # inertia is no support
        for shift in space.rigid_modes(field)[: field.width]:
            signs = np.random.default_rng(0).choice([-1, 1], space.size)
            rough = forms.bare_action(space.local(signs * shift[: space.size]))
            largest = parallel.largest(space.comm, np.abs(rough))
            tied |= (np.abs(forms.bare_action(shift)) > 1e-11 * largest) & (shift[: space.size] > 0)
    return tied.astype(float)


def _shifts_freely(equations: Equations) -> bool:
    """Whether there are cell matrices, which show that no shift of a cell takes a force."""
    if (cells := equations.model.backend.cells) is None:
        return False
    matrices, width = cells.matrices, cells.space.width
    forces = matrices @ np.tile(np.eye(width), (matrices.shape[1] // width, 1))
    is_free = np.abs(forces).max(initial=0) <= 1e-12 * matrices.max(initial=0)
    return parallel.everywhere(cells.space.comm, is_free)


class Bodies:
    """The solid cells of a grid as rigid bodies.

    Args:
        tied: Whether each component of each node is held.
        modes: The rigid motions, by node and component.

    Attributes:
        grounded: Whether solid cells lead from each node to one that is held.
    """

    def __init__(self, grid: Grid, solid: Mask, tied: Mask, modes: Array, ties: Ties) -> None:
        cells, self._modes, (count, width) = grid.cells[solid], modes, tied.shape
        bodies = bodies_of(grid.cell_type, cells)
        self._rigid = dict(enumerate(ties.rigid, bodies.max(initial=-1) + 1))
        # Each node once for every body that has it
        most = len(cells) + len(self._rigid) or 1
        pairs: list[Indices] = [(cells * most + bodies[:, None]).ravel()]
        pairs += [nodes * most + body for body, nodes in self._rigid.items()]
        self._nodes, self._bodies = np.divmod(np.unique(np.concatenate(pairs)), most)
        self._first = np.diff(self._nodes, prepend=-1) > 0
        rows = ties.to_ground if width == grid.points.shape[1] else sparse.csr_array((0, tied.size))
        stopped = np.hstack([modes[:, tied], modes.reshape(len(modes), -1) @ rows.T])
        if len(cells) and np.linalg.matrix_rank(stopped, 1e-9) < len(modes):
            # It floats by design, as a shaken part may. Its largest body serves as the ground.
            tied = tied.copy()
            tied[self._nodes[self._bodies == np.bincount(bodies).argmax()]] = True
        # A mean over nodes of which some are in a void holds nothing.
        bare = np.repeat(~np.isin(np.arange(count), self._nodes), width)
        self._rows, self._tied = rows[np.flatnonzero(abs(rows) @ bare == 0)], tied
        links = np.column_stack([self._nodes, count + self._bodies])
        pieces, held = connected(links, count + most)[:count], tied.any(axis=1)
        held[self._rows.indices // width] = True
        self.grounded = np.isin(pieces, pieces[self._nodes[held[self._nodes]]])

    def swinging(self, loads: Array, share: float, stable: bool = False) -> int | None:
        """The node that moves most, if more than a share of a row of loads drives a free motion.

        To be ``stable``, no body that passes a load on may have one: a chain of hinges in line with
        its load is in balance, and still folds up.
        """
        if not loads.any():
            return None
        motions, first, width = self._motions(), self._first, loads.shape[2]
        pins = self._pins(motions, width)
        stiffness = pins.T @ pins + SOFTNESS * sparse.eye_array(motions.shape[1])
        solve = splu(sparse.csc_array(stiffness)).solve
        for forces in loads[:, self._nodes] * first[:, None]:
            size, amounts = np.abs(forces).sum(), solve(motions.T @ forces.ravel())
            # What the pins hold comes out vanishingly small, and what they leave free as it is.
            free = SOFTNESS * amounts / (size or 1)
            if stable and np.abs(free).sum() <= share:
                passed = (abs(pins).T @ np.abs(pins @ amounts)).reshape(-1, len(self._modes))
                carrying = np.repeat(passed.max(axis=1) > CRUMBS * size, len(self._modes))
                nudges = np.random.default_rng(0).uniform(1, 2, len(carrying))
                free = SOFTNESS * solve(carrying * nudges) * CRUMBS
            if np.abs(free).sum() > share:
                moved = np.abs(motions @ free).reshape(-1, width).sum(axis=1)
                return int(self._nodes[first_largest(moved)])
        return None

    def _pins(self, motions: sparse.csr_array, width: int) -> sparse.csr_array:
        """The combinations of the bodies' amounts that must vanish."""
        held = np.flatnonzero(self._tied[self._nodes].ravel())
        shared = np.flatnonzero(np.repeat(~self._first, width))
        firsts = np.flatnonzero(np.repeat(self._first, width))
        rows = self._rows[:, unrolled(self._nodes[self._first], width)] @ motions[firsts]
        pins = [motions[held], motions[shared] - motions[shared - width], rows]
        for body, nodes in self._rigid.items():  # a line of nodes does not turn about itself
            own = self._modes[:, nodes].reshape(count := len(self._modes), -1)
            place = sparse.eye_array(count, motions.shape[1], k=body * count)
            pins.append(sparse.csr_array(null_space(own @ own.T).T) @ place)
        return sparse.vstack(pins, format="csr")

    def _motions(self) -> sparse.csr_array:
        """From each body's amounts of the modes to the components of each of its nodes."""
        values = self._modes[:, self._nodes].transpose(1, 2, 0)
        count = len(self._modes)
        columns: Indices = self._bodies[:, None, None] * count + np.arange(count)
        starts = np.arange(0, values.size + 1, count)
        entries = values.ravel(), np.broadcast_to(columns, values.shape).ravel(), starts
        return sparse.csr_array(entries, shape=(len(starts) - 1, (self._bodies.max() + 1) * count))
