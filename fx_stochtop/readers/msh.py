"""Reads ``.msh`` files, through gmsh itself."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, SetupError
from .files import MOST_MESH_BYTES, decode, read_bytes
from .grid import EDGES, Block, Contents, tags_of


def read_gmsh(path: Path) -> Contents:
    content = _checked(read_bytes(path, MOST_MESH_BYTES))
    # In format 2 each element names its own group, but gmsh gives a whole entity the groups of all
    # its elements. With their two tags swapped, the entities are the groups, unless gmsh makes new
    # ones of the partitions.
    swapped = content[:40].split()[1].startswith(b"2")
    options = {"Mesh.SwitchElementTags": float(swapped), "Mesh.PartitionConvertMsh2": 0}
    with (
        _session(options) as gmsh,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
    ):
        # A copy, because gmsh would also run an options script that lies beside the file.
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(content)
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # gmsh raises nothing narrower
            reason = str(error).replace(str(copy), path.name)
            raise InputError(f"gmsh cannot read it: {reason}") from None
        return _extract(gmsh.model, swapped)


@contextmanager
def _session(options: dict[str, float]) -> Iterator[Any]:
    """gmsh with an empty model. A session that the user has open is left as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise SetupError(
            f"gmsh cannot be loaded ({error}). On Debian or Ubuntu: "
            "apt-get install libglu1-mesa libxcursor1 libxft2 libxinerama1"
        ) from None

    users_session = gmsh.isInitialized()
    if users_session:
        users_model = gmsh.model.getCurrent()
    else:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    users_options = {name: gmsh.option.getNumber(name) for name in options}
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("fx_stochtop")
    try:
        yield gmsh
    finally:
        for name, value in users_options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.remove()
        if users_session:
            gmsh.model.setCurrent(users_model)
        else:
            gmsh.finalize()


def _checked(content: bytes) -> bytes:
    header = content[:40].split()
    if header[:1] != [b"$MeshFormat"] or header[2:3] != [b"1"]:  # not a binary file
        content = "\n".join(line.strip() for line in decode(content).strip().splitlines()).encode()
    if not content.startswith(b"$MeshFormat"):  # gmsh would run it as a script
        raise InputError(
            "it is not a gmsh mesh: it does not start with $MeshFormat. (meshio writes a .msh for "
            "ANSYS, unless it is told the format gmsh22.)"
        )
    if b"$EndElements" not in content:
        raise InputError("it is cut short, or holds no mesh: $EndElements is missing")
    return content + b"\n"


def _extract(model: Any, swapped: bool) -> Contents:
    numbers, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(numbers)
    numbers, points = numbers[order], coordinates.reshape(-1, 3)[order]

    def blocks(dim: int, entity: int = -1) -> Iterator[Block]:
        for kind, ids, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            *_, width, local, corners = model.mesh.getElementProperties(kind)
            rows = np.searchsorted(numbers, nodes).reshape(len(ids), -1)[np.argsort(ids)]
            block = Block.of(dim, rows, corners)
            if block.middles is not None:
                block = Block.of(dim, rows[:, _vtk_order(block, local.reshape(width, -1))])
            yield block

    if swapped:  # 0 stands for no group
        groups = {(dim, number): [number] for dim, number in model.getEntities() if number}
    else:
        groups = {key: model.getEntitiesForPhysicalGroup(*key) for key in model.getPhysicalGroups()}
    tags = []
    for (dim, number), entities in groups.items():
        members = [block for entity in entities for block in blocks(dim, entity)]
        tags += tags_of(number, model.getPhysicalName(dim, number), members)
    return Contents(points, [*blocks(3), *blocks(2)], tags)


def _vtk_order(block: Block, local: Array) -> list[int]:
    """Of a second-order element's nodes, which have these reference coordinates."""
    middles = local[EDGES[block.shape]].mean(axis=1)
    first = [*range(block.entities.shape[1]), *np.abs(middles[:, None] - local).sum(2).argmin(1)]
    return first + [node for node in range(len(local)) if node not in first]
