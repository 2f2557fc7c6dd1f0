"""Meshes a STEP file, a gmsh script or a closed STL."""

import math
from functools import partial
from typing import Any

import gmsh
import numpy as np

PER_CIRCLE, COARSEST, FINEST = 48, 1 / 25, 1 / 400  # of a surface's facets, against the diagonal
SHARP = math.radians(30)
NO_PLATE = "a 2D problem needs a flat face, or a plate that is extruded along z"

Key = tuple[int, int]  # an entity's dimension and number
Group = tuple[int, int, str, list[int]]  # dimension, number, name and entities


def work(
    path: str,
    fitted: bool,
    size: float | None = None,
    finest: float = 0.5,
    per_circle: int = 12,
    per_curve: int | None = None,
    flat: bool = False,
    may_fold: bool = False,
) -> dict[str, Any]:
    """The part's cells if ``fitted``, and else a close image of its boundary.

    Where it curves, cells shrink to so many ``per_circle``, but at most to ``finest`` × ``size``.
    Each curve gets at least so many ``per_curve``, which by default is two.
    If the part must be ``flat``, a plate stands for its bottom, and its ``thickness`` is given.
    A curved cell that would fold stays straight, unless it ``may_fold`` for the caller to mend.
    """
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model, suffix = gmsh.model, path.lower().rpartition(".")[2]
    notes: list[str] = []
    try:
        groups = {"geo": _open_script, "stl": _open_stl}.get(suffix, _open_step)(path, notes)
    except Exception as error:
        raise ValueError(f"gmsh cannot read it: {error}") from None
    thickness = None
    if flat and model.getDimension() == 3:
        thickness, groups = _keep_the_bottom(), _glued([])
    if (dim := model.getDimension()) < 2:
        raise ValueError("it holds no solid and no surface")
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")  # gmsh applies it when it saves a mesh
    if not scale > 0:
        raise ValueError(f"Mesh.ScalingFactor must be above 0, not {scale:g}")
    solids = _saved(groups, notes) if suffix == "geo" else [n for _, n in model.getEntities(dim)]
    degree = min(2, round(gmsh.option.getNumber("Mesh.ElementOrder")))
    _set_sizes(fitted, size and size / scale, finest, per_circle)
    if per_curve:
        gmsh.option.setNumber("Mesh.MinimumCurvePoints", per_curve + 1)
    try:
        if suffix == "geo":  # the script may have made a mesh of its own
            model.mesh.clear()
        model.mesh.generate(dim if fitted else dim - 1)
        if fitted:
            model.mesh.setOrder(2)
        straightened = _straighten(dim) if fitted and not may_fold else 0
    except Exception as error:
        raise ValueError(f"gmsh cannot mesh it: {error}") from None
    numbers, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(numbers)
    return {
        "dim": dim,
        "thickness": thickness,
        "degree": degree,
        "straightened": straightened,
        "points": scale * coordinates.reshape(-1, 3)[order],
        "entities": {key: _elements(key, numbers[order]) for key in model.getEntities()},
        "bounded by": {
            tag: [face for _, face in model.getBoundary([(dim, tag)], oriented=False)]
            for tag in solids
        },
        "groups": groups,
        "notes": notes,
    }


def _open_step(path: str, notes: list[str]) -> list[Group]:
    model = gmsh.model
    model.occ.importShapes(path, highestDimOnly=False, format="step")
    model.occ.synchronize()
    for dim in range(model.getDimension())[::-1]:
        model.occ.remove(_loose(dim, [], notes))
        model.occ.synchronize()
    return _glued([])


def _open_script(path: str, notes: list[str]) -> list[Group]:
    gmsh.open(path)
    model = gmsh.model
    groups = [
        (dim, n, model.getPhysicalName(dim, n), [*model.getEntitiesForPhysicalGroup(dim, n)])
        for dim, n in model.getPhysicalGroups()
    ]
    if model.getDimension() == 3:
        _loose(2, [tag for dim, _, _, tags in groups if dim == 2 for tag in tags], notes)
    return _glued(groups)


def _open_stl(path: str, notes: list[str]) -> list[Group]:
    """Splits it at its sharp edges, so that it can be meshed anew."""
    gmsh.merge(path)
    model = gmsh.model
    model.mesh.classifySurfaces(SHARP, forReparametrization=True)
    model.mesh.createGeometry()
    model.geo.addVolume([model.geo.addSurfaceLoop([tag for _, tag in model.getEntities(2)])])
    model.geo.synchronize()
    return _of_entities({}, {})


def _keep_the_bottom() -> float:
    """Of a plate whose walls all run along z. Gives its thickness."""
    model, levels, tolerance = gmsh.model, {}, 1e-6 * _diagonal()
    for face in model.getBoundary(model.getEntities(3), oriented=False):
        low, high = model.getParametrizationBounds(*face)
        places = (low + np.random.default_rng(0).random((50, 2)) * (high - low)).ravel()
        rises = np.abs(model.getNormal(face[1], places)[2::3])
        if rises.min() > 1 - 1e-9:
            levels[face] = model.getValue(*face, low)[2]
        elif rises.max() > 1e-5:
            raise ValueError(f"{NO_PLATE}, and its face at {_middle(face)} is slanted")
    bottom, top = min(levels.values()), max(levels.values())
    for face, level in levels.items():
        if bottom + tolerance < level < top - tolerance:
            raise ValueError(f"{NO_PLATE}, and it has a step at {_middle(face)}")
    kept = model.occ.copy([face for face in levels if levels[face] <= bottom + tolerance])
    model.occ.remove(model.getEntities(3), recursive=True)
    model.occ.translate(kept, 0, 0, -bottom)
    model.occ.synchronize()
    return float(top - bottom)


def _loose(dim: int, marked: list[int], notes: list[str]) -> list[Key]:
    """The entities that bound nothing. Curves and points are construction aids, and get no note."""
    model = gmsh.model
    loose = [key for key in model.getEntities(dim) if not len(model.getAdjacencies(*key)[0])]
    if dim == 2 and (sheets := [key for key in loose if key[1] not in marked]):
        notes.append(
            f"{len(sheets):,} of its surfaces belong to no solid, and are left out, such as one at "
            f"{_middle(sheets[0])}. To keep a sheet body, thicken it"
        )
    return loose


def _saved(groups: list[Group], notes: list[str]) -> list[int]:
    """A script's solids. Once some are in physical groups, gmsh saves only those."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    solids = [tag for _, tag in model.getEntities(dim)]
    grouped = {tag for own, _, _, tags in groups if own == dim for tag in tags}
    if not grouped or gmsh.option.getNumber("Mesh.SaveAll"):
        return solids
    faces = (tag for own, _, _, tags in groups if own == dim - 1 for tag in tags)
    beside = (set(model.getAdjacencies(dim - 1, face)[0]) for face in faces)
    meant = {tag for own in beside if not own & grouped for tag in own}
    kind = "volumes" if dim == 3 else "surfaces"
    fates = {
        "kept, since their faces are in groups": sorted(meant),
        "left out, as gmsh would": sorted({*solids} - grouped - meant),
    }
    notes += [
        f"{len(tags):,} of its {kind}, such as the one at {_middle((dim, tags[0]))}, are in no "
        f"physical group, and are {fate}. Put all that belong to the part in one"
        for fate, tags in fates.items()
        if tags
    ]
    return [tag for tag in solids if tag in grouped | meant]


def _middle(key: Key) -> str:
    middle = np.reshape(gmsh.model.getBoundingBox(*key), (2, 3)).mean(axis=0)
    return "({:.4g}, {:.4g}, {:.4g})".format(*middle.round(6) + 0)


def _glued(groups: list[Group]) -> list[Group]:
    """Touching solids get common faces. Without groups, each solid, face and colour is one."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    solids, marked = model.getEntities(dim), [(d, tag) for d, _, _, tags in groups for tag in tags]
    old = [*dict.fromkeys(marked or solids + model.getEntities(max(0, dim - 1)))]
    names = {key: model.getEntityName(*key).rpartition("/")[2] for key in old}
    names = {key: name for key, name in names.items() if "STEP translator" not in name}
    colours = {key: model.getColor(*key) for key in old}
    pieces = {key: [key] for key in old}
    if len(solids) > 1 and set(solids + old) <= set(model.occ.getEntities()):
        pieces = _fragments(solids, [key for key in old if key[0] < dim])
    if groups:
        return [
            (d, number, name, [new for tag in tags for _, new in pieces[d, tag]])
            for d, number, name, tags in groups
        ]
    return _of_entities(
        *({new: given[key] for key in given for new in pieces[key]} for given in (names, colours))
    )


def _fragments(solids: list[Key], others: list[Key]) -> dict[Key, list[Key]]:
    """What becomes of each. gmsh says so for the solids, and the others are found on copies."""
    occ, tolerance = gmsh.model.occ, 1e-6 * _diagonal()
    copies = {key: occ.copy([key])[0] for key in others}
    boxes = {key: np.reshape(occ.getBoundingBox(*key), (2, 3)) for key in others}
    pieces: dict[Key, list[Key]] = {key: [] for key in others}
    pieces |= zip(solids, occ.fragment(solids, [])[1], strict=True)
    occ.synchronize()
    entities = [*{new for own in pieces.values() for new in own}]
    while entities := sorted({*gmsh.model.getBoundary(entities, combined=False, oriented=False)}):
        for new in entities:
            if (alike := [key for key in others if key[0] == new[0]]) and (point := _point_on(new)):
                probe = occ.addPoint(*point)
                for key in alike:
                    near = np.all(np.abs(np.clip(point, *boxes[key]) - point) <= tolerance)
                    if near and occ.getDistance(0, probe, *copies[key])[0] <= tolerance:
                        pieces[key].append(new)
                occ.remove([(0, probe)])
        entities = [key for key in entities if key[0] > 0]
    occ.remove([*copies.values()], recursive=True)
    occ.synchronize()
    return pieces


def _point_on(key: Key) -> list[float] | None:
    """One that is not on its border."""
    if key[0] == 0:
        return [*gmsh.model.getValue(*key, [])]
    low, high = gmsh.model.getParametrizationBounds(*key)
    for shares in np.random.default_rng(0).uniform(0.01, 0.99, (1000, key[0])):
        if gmsh.model.isInside(*key, place := low + shares * (high - low), parametric=True):
            return [*gmsh.model.getValue(*key, place)]
    return None


def _diagonal() -> float:
    return math.dist(*np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)))


def _of_entities(names: dict[Any, Any], colours: dict[Any, Any]) -> list[Group]:
    dim = gmsh.model.getDimension()
    keys = gmsh.model.getEntities(dim) + gmsh.model.getEntities(max(0, dim - 1))
    # Solids of one name make one group. Their own groups then go by their numbers.
    shared: dict[tuple[int, str], list[int]] = {}
    for key in keys:
        red, green, blue, opacity = colours.get(key, (0, 0, 0, 0))
        colour = f"#{red:02x}{green:02x}{blue:02x}" if opacity > 0 else None
        for name in filter(None, [names.get(key), colour]):
            shared.setdefault((key[0], name), []).append(key[1])
    named = [(d, -1 - n, name, tags) for n, ((d, name), tags) in enumerate(shared.items())]
    numbered = [
        (d, number, "", [tag])
        for own in (dim, max(0, dim - 1))
        for number, (d, tag) in enumerate(gmsh.model.getEntities(own), 1)
    ]
    return numbered + named


def _set_sizes(fitted: bool, size: float | None, finest: float, per_circle: int) -> None:
    """Without a ``size``, a script's own sizes hold."""
    diagonal = _diagonal()
    options: dict[str, float] = {}
    if not fitted or size is not None:
        options = {
            "MeshSizeFromPoints": 0,
            "MeshSizeFactor": 1,
            "MeshSizeExtendFromBoundary": fitted,
            "MeshSizeFromCurvature": per_circle if fitted else PER_CIRCLE,
            "MeshSizeMax": size or COARSEST * diagonal,
            "MeshSizeMin": size * finest if size else FINEST * diagonal,
        }
    for name, value in {**options, "ElementOrder": 1}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _straighten(dim: int) -> int:
    """The cells that fold. Gives their number."""
    mesh, straightened = gmsh.model.mesh, np.zeros(0, dtype=np.uint64)
    quality = partial(mesh.getElementQualities, qualityName="minSJ")
    cells = np.concatenate([straightened, *mesh.getElements(dim)[1]])
    while len(bad := np.setdiff1d(cells[quality(cells) < 0.1], straightened)):
        straightened = np.append(straightened, bad)
        for kind, nodes, *_ in map(mesh.getElement, bad):
            *_, local, count = mesh.getElementProperties(kind)
            local = np.pad(local.reshape(-1, dim), [(0, 0), (0, 3 - dim)]).ravel()
            hats = mesh.getBasisFunctions(kind, local, "Lagrange1")[1].reshape(-1, count)
            points = hats @ [mesh.getNode(node)[0] for node in nodes[:count]]
            for node, point in zip(nodes[count:], points[count:], strict=True):
                mesh.setNode(node, point, [])
    return len(straightened)


def _elements(key: Key, numbers: np.ndarray) -> list[np.ndarray]:
    """By their corners. Those of surfaces have their middle nodes too, which give all curves."""
    blocks = []
    for kind, ids, nodes in zip(*gmsh.model.mesh.getElements(*key), strict=True):
        corners = None if key[0] == 2 else gmsh.model.mesh.getElementProperties(kind)[5]
        blocks.append(np.searchsorted(numbers, nodes.reshape(len(ids), -1)[:, :corners]))
    return blocks
