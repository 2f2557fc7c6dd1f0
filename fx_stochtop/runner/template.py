"""A problem file to start from."""

import json
import os
from pathlib import Path

import numpy as np

from ..common import checks
from ..common.errors import InputError
from ..domain.meshes.file import MeshFile
from ..readers.mesh_files import is_geometry
from ..storage.files import write_text
from .check import describe_mesh

TEMPLATE = """\
# Look at it with `fx-stochtop check`, and then `fx-stochtop run` it. The support and the load are
# placeholders at the two ends of the part. docs/problem-file.md has every key.
#
{mesh}

[mesh]
file = {file}
{settings}
[physics]
young = 210e3  # steel, in N and mm
poisson = 0.3
{thickness}
[[support]]
where = {{ {first} }}  # or {{ tag = "..." }}, a cylinder, a sphere, or a list of regions

[[load]]
where = {{ {last} }}
force = {force}  # or a pressure or a moment; add bearing = true for a pin in a hole

# What must stay solid, here with a margin around it
# [[passive]]
# where = {{ {last}, grow = {margin:.2g} }}
# density = 1

[[uncertainty]]
kind = "load-direction"  # also "damage", "load-size", "load-table", "etching" and more
range = [-15, 15]
points = 11
about = "{about}"

[design]
volume_fraction = 0.4
filter_radius = {radius:.2g}  # sets the thinnest members

# For the lightest part within a limit, in place of the stiffest for its volume
# [objective]
# response = "volume"
#
# [[constraint]]
# response = "stress"
# at_most = 235

# After the run, make the design a smooth solid, polish it, and verify that
[part]
"""


def write_template(mesh: MeshFile, target: Path) -> None:
    """It runs as it is. On one rank."""
    if os.path.lexists(target):
        raise InputError(f"{target} exists. Name another file with --out")
    grid, file = mesh.grid, Path(mesh.file)
    points, dim = grid.points, grid.points.shape[1]
    size = float(np.median(np.ptp(points[grid.cells], axis=1).max(axis=1)))
    along, *_, across = np.argsort(-np.ptp(points, axis=0), kind="stable")
    low, high, name = points[:, along].min(), points[:, along].max(), checks.AXES[along]
    settings = f"# cell_size = {size:.2g}\n"
    if mesh.cell_size is not None:
        settings = f"cell_size = {mesh.cell_size!r}\n"
    settings += f'fill = "{mesh.fill}"\n' if mesh.fill else '# fill = "voxels"  # or "fitted"\n'
    text = TEMPLATE.format(
        mesh="\n".join(f"# {line}" for line in describe_mesh(grid).splitlines()),
        file=json.dumps(os.path.relpath(file, target.absolute().parent), ensure_ascii=False),
        settings=settings * is_geometry(file),
        thickness="thickness = 1\n" * (dim == 2),
        first=f"{name} = [{low - size / 2:.6g}, {low + 1.2 * size:.6g}]",
        last=f"{name} = [{high - 1.2 * size:.6g}, {high + size / 2:.6g}]",
        force=(-1000 * np.eye(dim, dtype=int)[across]).tolist(),
        about=checks.AXES[3 - along - across],
        margin=2 * size,
        radius=2.5 * size,
    )
    write_text(target, text)
