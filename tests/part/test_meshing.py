"""Meshes that fit a solid, and what splitting their edges keeps."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import WORLD, beam, drawn, modelled, rectangle
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import NdBSpline

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.analysis.equations import Fit
from fx_stochtop.common.entities import labels
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection
from fx_stochtop.part.doubts import inner_corners
from fx_stochtop.part.mesh import curving, meshing
from fx_stochtop.part.mesh.curving import Nodes
from fx_stochtop.part.mesh.solid import read_solid
from fx_stochtop.part.mesh.splitting import edges_of, refined, split
from fx_stochtop.readers.geometry.shell import Shell, ridges
from fx_stochtop.readers.grid import Grid, faces_of
from fx_stochtop.readers.quadratic import outer_sides, skin_of, with_middles
from fx_stochtop.solvers.model import Task

# isort: split
from scipy.spatial import Delaunay


def volume_of(grid):
    return curving.volumes(with_middles(grid)).sum()


def curved_grid(random, dim):
    """The image of a box under a quadratic map. Also that map's exact volume."""
    points = np.vstack(
        [np.indices([2] * dim).reshape(dim, -1).T, random.uniform(0.2, 0.8, (4, dim))]
    )
    grid = Grid(["triangle", "tetrahedron"][dim - 2], points, Delaunay(points).simplices)
    edges, bend = edges_of(grid, grid.cells)[0], random.uniform(-0.3, 0.3)

    def image(x):
        return x + bend * np.eye(dim)[0] * x[:, :1] * x[:, 1:2]

    offsets = image(points[edges].mean(axis=1)) - image(points)[edges].mean(axis=1)
    return replace(grid, points=image(points), curves={2: (edges, offsets)}), 1 + bend / 2


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_splitting_keeps_the_solid_and_leaves_no_gap(seed, dim):
    random = np.random.default_rng(seed)
    grid, volume = curved_grid(random, dim)
    edges = random.permutation(edges_of(grid, grid.cells)[0])[:9]
    grid = split(grid, edges, random.uniform(0.1, 0.9, len(edges)))
    count = len(grid.cells)
    grid = refined(grid, np.arange(count) % 4 == 0, np.arange(len(grid.points)) == 0)
    assert len(grid.cells) > 1.5 * count and volume_of(grid) == pytest.approx(volume)
    numbers = labels(faces := faces_of(grid.cell_type, grid.cells))
    outer = grid.points[faces[np.bincount(numbers)[numbers] == 1]]
    outer[..., 0] /= 1 + 2 * (volume - 1) * outer[..., 1]  # back in the box
    assert np.isclose(np.abs(outer - 0.5), 0.5).all(axis=1).any(axis=1).all()


def test_the_faults_of_mmg_go_no_further(monkeypatch):
    points = np.array([[0, 0], [9, 9], [1, 0], [1, 1], [0, 1.0]])
    mesh = {"points": points, "cells": np.array([[0, 2, 3], [0, 3, 4]])}
    monkeypatch.setattr(meshing, "run_worker", lambda *_: mesh)
    mended = meshing.run_mmg("adapting")
    assert len(mended["points"]) == 4
    assert_allclose(mended["points"][mended["cells"]], points[mesh["cells"]])
    points[4] = 2, 0
    with pytest.raises(fx.InputError, match="its cells overlap"):
        meshing.run_mmg("adapting")


@pytest.mark.parametrize("dim", [2, 3])
def test_a_skin_is_closed_and_follows_the_curves(dim):
    grid, volume = curved_grid(np.random.default_rng(1), dim)
    points, facets = skin_of(with_middles(replace(grid, degree=2)), 5)
    assert set(np.bincount(labels(ridges(facets)[0]))) == {2}
    assert Shell(points[facets]).volumes.sum() == pytest.approx(volume, rel=1e-3)


def test_islands_in_holes(folder):
    solid = read_solid(
        Path(drawn(rectangle(0, 0, 9, 9), circles=[(4, 4, r) for r in (1, 2, 3)])), 1
    )
    area = volume_of(meshing.fitted_mesh(solid, 1))
    assert area == pytest.approx(81 - np.pi * (9 - 4 + 1), rel=1e-5)


def test_a_cavity_and_a_round_boss(folder):
    """The middles of the boss's rim lie on its flat top anyway, and must still follow the rim."""
    script = "Cylinder(1) = {0, 0, 0, 0, 0, 4, 3}; Box(2) = {-1, -1, 1, 2, 2, 2};"
    script += "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"
    solid = read_solid(Path(modelled(script, "part.stl")), 1)
    volume = volume_of(meshing.fitted_mesh(solid, 3))
    assert volume == pytest.approx(solid.shell.volumes.sum(), rel=5e-4)


def test_inner_corners_are_told_from_curves(folder):
    script = "Box(1) = {0, 0, 0, 6, 4, 2}; Box(2) = {4, 2, 0, 2, 2, 2}; Sphere(3) = {2, 2, 2, 1};"
    script += "BooleanDifference{ Volume{1}; Delete; }{ Volume{2, 3}; Delete; }"
    grid = meshing.fitted_mesh(read_solid(Path(modelled(script)), 1), 1)
    corners = grid.points[inner_corners(grid, [])]
    assert len(corners) >= 3 and np.allclose(corners[:, :2], (4, 2))


def test_a_mesher_that_fails_or_hangs_gives_way(folder, monkeypatch):
    solid = read_solid(Path(modelled("Disk(1) = {0, 0, 0, 3};")), 1)
    Path("other.step").write_bytes(Path(modelled("Disk(1) = {0, 0, 0, 2.5};")).read_bytes())
    grid = meshing.fitted_mesh(replace(solid, path=Path("other.step")), 1)
    assert volume_of(grid) == pytest.approx(9 * np.pi, rel=5e-3)
    monkeypatch.setattr(meshing, "SECONDS", 0.01)
    with pytest.raises(fx.RunError, match="gmsh: it did not end within 0.01 s; Mmg: it did not"):
        meshing.fitted_mesh(solid, 1)


@pytest.mark.collective
def test_the_gradient_of_a_stress_at_vertices(folder):
    solid = read_solid(Path(drawn(rectangle(0, 0, 16, 6), circles=[(8, 3, 2)])), 1)
    mesh = fx.MeshFile("part.dxf").reading(lambda: meshing.fitted_mesh(solid, 8))
    loads = [fx.Load({"x": 16}, (1, -1))]
    problem = beam(loads=loads, uncertainties=[], objective=fx.Mean(response="stress"))
    with Analysis.of(problem, WORLD, 1) as design:
        analysis = Analysis(design.equations.on(mesh, fit=Fit(96, 1e-3, 2)))
        block, nominal = analysis.cells.block, np.zeros((1, 0))
        density, way = np.random.default_rng(0).uniform(0.5, 0.9, (2, analysis.cells.count))[
            :, block
        ]

        def solved(step):
            physical = PhysicalDensity(density + step * way, Projection(0, 0.5), 3)
            return analysis.answer(physical, nominal, Task(gradient=True, smooth=True))

        (value, (gradient,)), steps = solved(0), 0.01 / 2 ** np.arange(3)
        slope = WORLD.allreduce(gradient[0] @ way)
        errors = np.ravel([solved(step)[0] - value - step * slope for step in steps])
    assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.05)


def test_no_node_follows_a_contour_out_of_the_design_space():
    points = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    square = Shell(np.stack([points, np.roll(points, -1, axis=0)], axis=1))
    nodes, side = (
        Nodes(Grid("triangle", points, np.array([[0, 1, 2], [0, 2, 3]]))),
        np.array([[1, 2]]),
    )
    beyond = NdBSpline(([-1, -1, 2, 2],) * 2, np.array([[2.1, 2.1], [-0.9, -0.9]]), 1)  # at x = 1.1
    nodes.put_at_zero(beyond, side, 1)
    assert nodes.curved().points[:, 0].max() == pytest.approx(1.1)
    nodes.keep_within(square, side, 1)
    assert with_middles(nodes.curved()).points[:, 0].max() == pytest.approx(1)


def test_flat_cells_bend_with_the_surface_and_leave_no_dent(folder):
    """With straight inner edges, half of this wall's cells fold. Straightened, they add 15 %."""
    hollow = "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};"
    file = modelled(f"Sphere(1) = {{0, 0, 0, 3}}; Sphere(2) = {{0, 0, 0, 2.85}}; {hollow}")
    grid = meshing.fitted_mesh(read_solid(Path(file), 1, flat=False), 2)
    elements = with_middles(grid)
    radii = np.linalg.norm(elements.points[outer_sides(elements)], axis=2)
    dents = np.minimum(np.abs(radii - 3), np.abs(radii - 2.85)).max(axis=1) > 0.02
    assert dents.sum() <= grid.straightened < 0.15 * len(dents)
    assert volume_of(grid) == pytest.approx(4 / 3 * np.pi * (3**3 - 2.85**3), rel=0.02)
