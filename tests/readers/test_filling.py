"""Filling does not depend on how a part lies, or on how its bodies and triangles are listed."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import mesher
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from fx_stochtop.readers.geometry.shell import Shell
from fx_stochtop.readers.geometry.stl import read_stl, write_stl
from fx_stochtop.readers.mesh_files import read_grid


def corners(surface):
    surface = surface.triangulate()
    return surface.points[surface.regular_faces].astype(float)


def box(*bounds):
    return corners(pyvista.Box(bounds))


def written(*bodies):
    write_stl(path := Path("a.stl"), Shell(np.concatenate(bodies)))
    return path


def centres(path, size=1, back=lambda points: points):
    grid = read_grid(path, cell_size=size)
    points = back(grid.points[grid.cells].mean(axis=1)).round(2)
    return points[np.lexsort(points.T)]


PARTS = [
    [box(0, 12, 0, 4, 0, 2), box(0, 3, 0, 4, 2, 7)],
    [box(0, 9, 0, 5, 0, 2.5), box(2.5, 6.5, 1.5, 5, 1, 7)],  # with centres on its faces
    [box(0, 8, 0, 7, 0, 6), box(2, 4.5, 2, 5, 2, 4)[:, ::-1]],
    [
        corners(pyvista.Cone(center=(4, 0, 0), height=8, radius=3.2, resolution=8)),
        box(-3, 1, -1, 2, 0, 2),
    ],
]


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6))
def test_turned_mirrored_and_shifted(seed, folder):
    random, bodies = np.random.default_rng(seed), PARTS[seed % len(PARTS)]
    turn = Rotation.from_euler("xyz", 90 * random.integers(4, size=3), degrees=True).as_matrix()
    turn, shift = turn * random.choice([-1, 1], 3), random.uniform(-50, 50, 3) * random.integers(2)
    moved = [body @ turn.T + shift for body in bodies]
    moved = [
        body * (1 + random.choice([1e-16, 5e-8]) * random.uniform(-1, 1, body.shape))
        for body in moved
    ]
    expected = centres(written(*bodies))
    again = centres(written(*moved), back=lambda points: (points - shift) @ turn)
    assert again.shape == expected.shape and np.abs(again - expected).max() < 0.011


BAR = box(0, 8, 0, 4, 0, 3)


@pytest.mark.parametrize(
    "bodies",
    [
        [box(0, 3, 0, 4, 0, 3), box(3, 8, 0, 4, 0, 3)],
        [box(0, 8, 0, 4, 0, 1), box(0, 5, 0, 4, 1, 3), box(5, 8, 0, 4, 1, 3)],
        [box(0, 6, 0, 4, 0, 3), box(2, 8, 0, 4, 0, 3)[:, ::-1]],
        [BAR, box(0, 2, 0, 2, 0, 2)],
        [BAR, box(2, 4, 1, 3, 1, 2)],
        [BAR, box(2, 4, 1, 3, 1, 2)[:, ::-1], box(2, 4, 1, 3, 1, 2)],
        [BAR, BAR],
    ],
    ids=["end to end", "three", "overlap", "in a corner", "nested", "an insert", "twice"],
)
def test_bodies_are_one_union(bodies, folder):
    shell, _ = read_stl(written(*bodies))
    assert (shell.volumes.sum(), shell.area) == pytest.approx((96, 136))
    grid = read_grid(Path("a.stl"), cell_size=1)
    assert len(grid.cells) == 96 and sum(tag.dim == 2 for tag in grid.tags) == 6


def test_touching_bodies_in_any_order(folder):
    both = np.concatenate([box(0, 3, 0, 4, 0, 3), box(3, 8, 0, 4, 0, 3)])
    for seed in range(5):
        assert len(centres(written(np.random.default_rng(seed).permutation(both)))) == 96


def test_t_junctions_and_flat_triangles(folder):
    (a, b, c), *rest = BAR
    on_ab, on_bc = (a + share * (b - a) for share in (0.3, 0.8)), (b + c) / 2
    p, q = on_ab
    split = [[a, p, c], [p, q, c], [q, on_bc, c], [q, b, on_bc]]
    for extra in ([], [[a, b, q], [a, q, p]]):
        shell, _ = read_stl(written(split + extra, rest))
        assert shell.volumes.sum() == pytest.approx(96) and np.abs(shell.areas).sum(1).min() > 0.1


def test_what_is_left_out_is_named(folder):
    def notes(*bodies):
        return " ".join(read_grid(written(box(0, 12, 0, 9, 0, 9), *bodies), cell_size=1).notes)

    assert "cavities are left out, such as at (4, 4, 4)" in notes(box(*[3.8, 4.2] * 3)[:, ::-1])
    assert "at (13.5, 0.5, 0.5), are not joined" in notes(box(13, 14, 0, 1, 0, 1))
    assert "counts as material" in notes(box(2, 4, 2, 4, 2, 4))
    sheet = np.array([[[20, 0, 0], [21, 0, 0], [20, 1, 0.0]]])
    assert "encloses nothing" in notes(sheet, sheet[:, ::-1])


@pytest.mark.parametrize("fill", ["voxels", "fitted"])
def test_a_script_gives_what_gmsh_would_save(fill, folder):
    Path("a.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 4, 2, 2}; Box(2) = {4, 0, 0, 2, 2, 2};\n'
        'Physical Volume("part") = {1}; Mesh.ScalingFactor = 0.01;\n'
    )
    grid = read_grid(Path("a.geo"), cell_size=0.01, fill=fill)
    assert np.abs(grid.signed_volumes()).sum() == pytest.approx(16e-6) and len(grid.cells) < 500
    assert "1 of its volumes, such as the one at (5, 1, 1), are in no physical" in grid.notes[-1]


def test_a_flat_part_turned_by_a_right_angle(folder):
    with mesher() as gmsh:
        face = [(2, gmsh.model.occ.addRectangle(0, 0, 0, 12, 5))]
        gmsh.model.occ.rotate(face, 0, 0, 0, 0, 0, 1, np.pi / 2)
        gmsh.model.occ.synchronize()
        gmsh.write("a.step")
    assert len(read_grid(Path("a.step"), cell_size=1, fill="voxels").cells) == 60
