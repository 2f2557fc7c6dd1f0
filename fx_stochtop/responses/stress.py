"""The von Mises stress."""

from dataclasses import dataclass

import dolfinx
import numpy as np
import ufl

from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.region import Where, as_region
from ..physics.base import Expression, is_linear_in, real_and_imaginary
from .base import Gauge, MixedGauge, Reading, Readings, Response, Site, Solution, Solutions
from .peaks import MixedPeaks, lengths, peak


@dataclass
class Stress(Response):
    """The largest over the cells of √density × the solid's von Mises stress at the cell's centre.

    For a harmonic state, it is the largest in a cycle.

    Attributes:
        within: Only the cells in this region count.
        outside: The cells in this region do not, such as those under a point load.
    """

    within: Where | None = None
    outside: Where | None = None

    adds_up = False
    fragile = True
    tolerant = True

    def __post_init__(self) -> None:
        if self.within is not None:
            self.within = as_region("within", self.within)
        if self.outside is not None:
            self.outside = as_region("outside", self.outside)

    def gauge(self, site: Site) -> Gauge:
        von_mises = VonMises.required(site)
        counted, contrast = self._counted(site.domain), site.physics.contrast

        def read(solution: Solution) -> Reading:
            relaxation, relaxation_slope = relaxed(solution.density, contrast)
            solid, by_vectors = von_mises.in_solid()
            stresses = counted * relaxation * solid
            largest, norm, slopes = peak(site.domain.comm, stresses, solution.sharpness)
            by_state = von_mises.backward((slopes * relaxation)[:, None] * by_vectors)
            by_density = slopes * relaxation_slope * solid
            return Reading(largest, largest * norm, by_state, by_density, scale=1 / norm)

        return read

    def mixed_gauge(self, site: Site, gauge: Gauge) -> MixedGauge:
        von_mises, counted = VonMises.required(site), self._counted(site.domain)
        if not von_mises.is_linear:
            return super().mixed_gauge(site, gauge)

        def read(solutions: Solutions) -> Readings:
            relaxation, relaxation_slope = relaxed(solutions.density, site.physics.contrast)
            solid = np.array([von_mises.vectors(state) for state in solutions.states])
            factors = (counted * relaxation)[:, None]
            peaks = MixedPeaks(
                site.domain.comm, factors * solid, solutions, site.physics.complex_state
            )

            def backward(slopes: Array) -> tuple[Array, Array, Array]:
                by_vectors = peaks.backward(slopes)
                by_states = np.array([von_mises.backward(factors * each) for each in by_vectors])
                by_density = relaxation_slope * np.einsum("scx,scx->c", by_vectors, solid)
                return by_states, by_density, 0 * by_states

            return Readings(peaks.values, backward)

        return read

    def _counted(self, domain: Domain) -> Mask:
        counted = np.ones(len(domain.centres), dtype=bool)
        for name, where in (("within", self.within), ("outside", self.outside)):
            if where is not None:
                inside = domain.cells_in(where)
                domain.require(name, where, inside, "cell centre")
                counted &= inside if name == "within" else ~inside
        if not domain.count(counted):
            raise InputError("within and outside leave no cell")
        return counted


def relaxed(density: Array, contrast: float) -> tuple[Array, Array]:
    """√density, and its slope. A void keeps a trace, or one that carries a load would look safe."""
    root = np.sqrt(np.maximum(density, contrast))
    return root, (density > contrast) / (2 * root)


class VonMises:
    """In each cell, as the length of a vector that is linear in the stress at its centre."""

    def __init__(self, site: Site, stresses: list[Expression]) -> None:
        self._site = site
        vector = ufl.as_vector([entry for stress in stresses for entry in _deviations(stress)])
        space = dolfinx.fem.functionspace(site.domain.mesh, ("DG", 0, vector.ufl_shape))
        self._cells = space.dofmap.list[: len(site.domain.centres), 0]
        self._width, self._slopes = len(vector), dolfinx.fem.Function(space)
        centre = site.c.dx(degree=1)  # one point, on every type of cell
        weights = site.compile(ufl.TestFunction(site.domain.cellwise) * centre)
        self._weights = site.domain.cell_integrals(weights)[:, None]
        forward = ufl.dot(vector, ufl.TestFunction(space)) * centre
        self._forward = site.compile(forward)
        self.is_linear = is_linear_in(site.u, forward)  # with a thermal strain it is not
        self._backward = site.derivative(ufl.dot(vector, self._slopes) * centre, site.u)

    @classmethod
    def of(cls, site: Site) -> "VonMises | None":
        """None, unless the physics has a stress."""
        parts = real_and_imaginary(site.u) if site.physics.complex_state else [site.u]
        stresses = [site.physics.solid_stress(part, site.c) for part in parts]
        if stresses[0] is None:
            return None
        if getattr(stresses[0], "ufl_shape", None) != (3, 3):
            raise InputError("solid_stress must return a 3 × 3 UFL matrix, also in 2D")
        return cls(site, [site.c.stiffness * stress for stress in stresses])

    @classmethod
    def required(cls, site: Site) -> "VonMises":
        if (found := cls.of(site)) is None:
            raise InputError(
                f"{type(site.physics).__name__} does not say what its stress is. An elastic "
                "physics with forms of its own needs a method solid_stress(u, c)"
            )
        return found

    def vectors(self, state: Array | None = None) -> Array:
        """Of an owned state. By default the site's."""
        if state is not None:
            self._site.hold(state)
        integrals = dolfinx.fem.assemble_vector(self._forward).array.reshape(-1, self._width)
        return np.asarray(integrals[self._cells] / self._weights)

    def in_solid(self) -> tuple[Array, Array]:
        """At the site's state, and its slopes with respect to the vectors."""
        return lengths(self.vectors(), self._site.physics.complex_state)

    def backward(self, slopes: Array) -> Array:
        """From slopes with respect to the vectors, to those with respect to the state."""
        self._slopes.x.array.reshape(-1, self._width)[self._cells] = slopes / self._weights
        return self._site.domain.nodal_integrals(self._backward)


def _deviations(stress: Expression) -> list[Expression]:
    """Six numbers whose squares add up to that of the von Mises stress."""
    pairs = [(0, 1), (1, 2), (2, 0)]
    differences = [(stress[i, i] - stress[j, j]) / 2**0.5 for i, j in pairs]
    return differences + [3**0.5 * stress[i, j] for i, j in pairs]
