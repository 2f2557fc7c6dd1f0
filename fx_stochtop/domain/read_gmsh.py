"""Reads ``.msh`` files, through gmsh itself."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError, SetupError
from ..text import decode
from .grid import Tag

CELL_TYPES = {2: "triangle", 3: "quadrilateral", 4: "tetrahedron", 5: "hexahedron"}


def read_gmsh(path: Path) -> tuple[Array, dict[str, Indices], list[Tag]]:
    """The points, the cells of the highest dimension by type, and the physical groups."""
    content = _checked(path.read_bytes())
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
    gmsh.model.add("fx_stochtop")
    try:
        # A copy, because gmsh would also run an options script that lies beside the file.
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "mesh.msh")
            copy.write_bytes(content)
            try:
                gmsh.merge(str(copy))
            except Exception as error:  # gmsh raises nothing narrower
                reason = str(error).replace(str(copy), path.name)
                raise InputError(f"gmsh cannot read it: {reason}") from None
        return _extract(gmsh.model)
    finally:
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
        raise InputError("it is not a gmsh mesh: it does not start with $MeshFormat")
    if b"$EndElements" not in content:
        raise InputError("it is cut short, or holds no mesh: $EndElements is missing")
    return content + b"\n"


def _extract(model: Any) -> tuple[Array, dict[str, Indices], list[Tag]]:
    numbers, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(numbers)
    numbers, points = numbers[order], coordinates.reshape(-1, 3)[order]

    def elements(dim: int, entity: int = -1) -> dict[str, Indices]:
        found = {}
        for kind, ids, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name = CELL_TYPES.get(kind) or model.mesh.getElementProperties(kind)[0]
            found[name] = np.searchsorted(numbers, nodes).reshape(len(ids), -1)[np.argsort(ids)]
        return found

    tags = [
        Tag(number, model.getPhysicalName(dim, number), dim, rows)
        for dim, number in model.getPhysicalGroups()
        for entity in model.getEntitiesForPhysicalGroup(dim, number)
        for rows in elements(dim, entity).values()
    ]
    return points, elements(3) or elements(2), tags
