"""Loads on a mesh: how a few numbers become a force at each node."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from ..common import checks, parallel
from ..common.arrays import Array, Indices, in_space
from ..common.errors import InputError
from .domain import Domain


@dataclass(frozen=True)
class Force:
    """A total ``vector``, of which each owned node takes its share.

    Attributes:
        direction: The stated one, whatever an uncertainty then makes of the vector.
        column: Where its field starts, among the components of a node.
        point: The name of the reference point that passes it on, if any.
        linear: Whether the nodal forces are linear in the vector.
        turns: Whether it has a direction, or is left as it is when the loads are turned.
    """

    shares: Array
    vector: Array
    name: str | None = None
    load_case: str | None = None  # None acts in every load case
    direction: Array = field(default_factory=lambda: np.zeros(0))
    column: int = 0
    point: str | None = None

    linear: ClassVar[bool] = True
    turns: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not len(self.direction):
            object.__setattr__(self, "direction", self.vector)

    @property
    def axes(self) -> tuple[str | None, ...]:
        """The names of its components."""
        return checks.AXES[: len(self.vector)] if len(self.vector) > 1 else (None,)

    @property
    def on_material(self) -> Array:
        """Three components of an acceleration, and a heating. Their forces follow the design."""
        return np.zeros(4)

    def with_component(self, axis: str | None, value: float) -> Self:
        chosen = [own == axis for own in self.axes]
        return replace(self, vector=np.where(chosen, value, self.vector))

    def under(self, matrix: Array) -> Array:
        """What a matrix that acts on forces does to the vector."""
        if len(matrix) != len(self.vector):
            raise InputError("uncertainty: the loads of this physics have no direction to turn")
        return matrix

    def nodal(self) -> tuple[Indices, Array]:
        """The owned nodes that it acts on, and a row for each."""
        nodes = np.flatnonzero(self.shares)
        return nodes, np.outer(self.shares[nodes], self.vector)


@dataclass(frozen=True, kw_only=True)
class Combination(Force):
    """Each entry of the vector scales one of the ``patterns``: forces at some owned ``nodes``."""

    nodes: Indices
    patterns: Array

    def nodal(self) -> tuple[Indices, Array]:
        return self.nodes, np.tensordot(self.vector, self.patterns, 1)


class Acceleration(Combination):
    """Its nodal forces are those of the masses."""

    @property
    def on_material(self) -> Array:
        return np.append(in_space(self.vector), 0)


class Heating(Force):
    """Its vector is the rise in temperature."""

    turns = False

    @property
    def on_material(self) -> Array:
        return np.append(np.zeros(3), self.vector)


def load_factors(rows: Sequence[Sequence[Force]]) -> Array:
    """For each row of forces: the factor on the forms' own load, and then `Force.on_material`.

    That factor, which is also the one on the supports' values, is 1 in the first row alone.
    """
    factors = np.zeros((len(rows), 5))
    factors[0, 0] = 1
    for own, forces in zip(factors, rows, strict=True):
        own[1:] = sum(force.on_material for force in forces)
    return factors


class Patch:
    """The loaded nodes of all ranks, so that a rank can balance forces on them by itself.

    Attributes:
        offsets: From the ``centre``, with three coordinates.
    """

    def __init__(self, shares: Array, domain: Domain) -> None:
        self.dim, self._comm, self.nodes = domain.dim, domain.comm, np.flatnonzero(shares)
        first = domain.comm.scan(len(self.nodes)) - len(self.nodes)
        self._own = slice(first, first + len(self.nodes))
        self.shares, points = self.gather(shares), in_space(self.gather(domain.nodes))
        self.centre = self.shares @ points
        self.offsets = points - self.centre

    def gather(self, values: Array) -> Array:
        """From a row per node of this rank."""
        return parallel.concatenate(self._comm, values[self.nodes])

    def own(self, forces: Array) -> tuple[Indices, Array]:
        return self.nodes, forces[self._own, : self.dim]

    def resultant(self, forces: Array) -> tuple[Array, Array]:
        """The force, and the moment about the centre."""
        return forces.sum(axis=0), np.cross(self.offsets, forces).sum(axis=0)

    def spread(self, force: Array, moment: Array, shares: Array | None = None) -> Array:
        """The smoothest forces with this resultant: even, plus a linear part for the moment."""
        shares = self.shares if shares is None else shares / shares.sum()
        arms = self.offsets - (middle := shares @ self.offsets)
        moment, second = moment - np.cross(middle, force), (arms.T * shares) @ arms
        inertia = np.trace(second) * np.eye(3) - second
        turn = np.linalg.lstsq(inertia, moment, 1e-10)[0]
        scale = np.abs(moment).max() + np.abs(force).max() * np.abs(self.centre).max()
        if np.abs(inertia @ turn - moment).max() > 1e-7 * scale:
            raise InputError(
                "its nodes are a point or a line, and cannot pass this moment on. Widen its region"
            )
        return np.asarray(shares[:, None] * (force + np.cross(turn, arms)))


@dataclass(frozen=True, kw_only=True)
class RemoteForce(Force):
    """It acts at the end of an ``arm`` from the patch's centre."""

    patch: Patch
    arm: Array

    def nodal(self) -> tuple[Indices, Array]:
        force = in_space(self.vector)
        return self.patch.own(self.patch.spread(force, np.cross(self.arm, force)))


@dataclass(frozen=True, kw_only=True)
class Moment(Force):
    """In 2D it is one number, anticlockwise."""

    patch: Patch

    def under(self, matrix: Array) -> Array:
        if self.patch.dim == 3:
            return matrix
        determinant = np.linalg.det(matrix)  # a turn in the plane leaves it as it is
        return np.full((1, 1), np.sign(determinant) * np.sqrt(abs(determinant)), float)

    def nodal(self) -> tuple[Indices, Array]:
        moment = np.pad(self.vector, (3 - len(self.vector), 0))
        return self.patch.own(self.patch.spread(np.zeros(3), moment))


@dataclass(frozen=True, kw_only=True)
class Pressure(Force):
    """``pushes`` are the nodal forces of a pressure of 1.

    The vector holds the matrix that acts on them: at first the pressure times the identity.
    """

    patch: Patch
    pushes: Array

    @property
    def axes(self) -> tuple[str | None, ...]:
        return (None,)

    def with_component(self, axis: str | None, value: float) -> Self:
        return replace(self, vector=value * np.eye(self.patch.dim).ravel())

    def under(self, matrix: Array) -> Array:
        return np.asarray(np.kron(matrix, np.eye(self.patch.dim)), float)

    def nodal(self) -> tuple[Indices, Array]:
        dim = self.patch.dim
        return self.patch.own(np.dot(self.pushes[:, :dim], self.vector.reshape(dim, dim).T))


@dataclass(frozen=True, kw_only=True)
class Bearing(RemoteForce):
    """A pin presses on the half of its hole that it moves towards, most in the middle.

    What it does along the hole's ``axis``, and its moment about the hole's ``middle``, go to the
    whole hole. The middle counts from the patch's centre, like the arm. ``normals`` has ∫φᵢ n.
    """

    axis: Array
    middle: Array
    normals: Array

    linear: ClassVar[bool] = False

    def nodal(self) -> tuple[Indices, Array]:
        patch, force = self.patch, in_space(self.vector)
        across = force - (along := (force @ self.axis) * self.axis)
        pressing = np.cross(self.middle, across)
        forces = patch.spread(along, np.cross(self.arm, force) - pressing)
        radial = patch.offsets - self.middle
        radial -= np.outer(radial @ self.axis, self.axis)
        radial /= np.linalg.norm(radial, axis=1, keepdims=True)
        # Seen from the axis, a voxel's facet has the area of the true wall behind it.
        areas = np.maximum(0, -np.vecdot(self.normals, radial))
        pressures = areas * np.maximum(0, radial @ across)
        if pressures.any() and across @ across > 1e-20 * (force @ force):  # else it is rounding
            pressed = pressures[:, None] * radial
            pressed *= (across @ across) / (pressures @ radial @ across)
            # A mesh is never quite symmetric about the force.
            total, moment = patch.resultant(pressed)
            forces += pressed + patch.spread(across - total, pressing - moment, pressures)
        return patch.own(forces)


def resultant(force: Force, domain: Domain, about: Array | float = 0.0) -> tuple[Array, Array]:
    """Its total and its moment, without what is rounding.

    The moment is one number in 2D, and none for a state that is no displacement.
    """

    def total(terms: Array) -> Array:
        summed, size = parallel.reduce(domain.comm, terms.sum(axis=0)), np.abs(terms).sum()
        return np.where(np.abs(summed) > 1e-9 * parallel.total(domain.comm, size), summed, 0)

    nodes, forces = force.nodal()
    if forces.shape[1] != domain.dim:
        return total(forces), np.zeros(0)
    moments = np.cross(in_space(domain.nodes[nodes] - about), in_space(forces))
    return total(forces), total(moments)[2 * (domain.dim == 2) :]
