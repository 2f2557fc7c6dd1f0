"""The XML of an XDMF file, and the arrays that it holds or points to."""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..common.errors import InputError
from .files import check_size, decode, open_hdf5, read_bytes

MOST_BYTES = 4_000_000_000  # of the file, and of each array


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.root = ElementTree.fromstring(decode(read_bytes(path, MOST_BYTES)).strip())
        except ElementTree.ParseError as error:
            raise InputError(f"it is not XML: {error}") from None

    def heavy_files(self) -> dict[str, Path]:
        """The files that hold its arrays, by the names that it knows them by."""
        items = [item for item in self.root.iter("DataItem") if _format(item) in ("hdf", "binary")]
        files = {_target(item)[0].name: self._locate(item) for item in items}
        return {name: file for name, file in sorted(files.items()) if file.is_file()}

    def follow(self, element: Element) -> Element:
        """The element itself, or the one that it refers to."""
        reference = element.get("Reference")
        if reference is None:
            return element
        route = ((element.text or "") if reference == "XML" else reference).strip()
        try:
            target = self.root.find("." + route.removeprefix("/Xdmf"))
        except SyntaxError:
            target = None
        if target is None:
            raise InputError(f"its reference {route!r} leads nowhere")
        return target

    def array(self, parent: Element) -> np.ndarray:
        items = self.follow(parent).findall("DataItem")
        item = self.follow(items[0]) if len(items) == 1 else None
        if item is None or item.get("ItemType", "Uniform").lower() != "uniform":
            raise InputError(f"its {parent.tag} is not one plain array")
        try:
            shape = [int(size) for size in item.get("Dimensions", "-1").split()]
            check_size(8 * math.prod(shape), MOST_BYTES)
            return self._values(item).reshape(shape)
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise InputError(f"the data of its {parent.tag} cannot be read: {error}") from None

    def _values(self, item: Element) -> np.ndarray:
        if _format(item) == "hdf":
            with open_hdf5(self._locate(item)) as file:
                dataset = file[_target(item)[1]]
                check_size(dataset.nbytes, MOST_BYTES)
                return np.asarray(dataset)
        letter = (item.get("DataType") or item.get("NumberType") or "Float")[:1].lower()
        if _format(item) == "binary":
            order = ">" if item.get("Endian") == "Big" else "<"
            content = read_bytes(self._locate(item), MOST_BYTES)
            return np.frombuffer(content, order + letter + item.get("Precision", "4"))
        # Single precision is XDMF's default, but DOLFINx leaves it out and writes every digit.
        single = letter == "f" and item.get("Precision") == "4"
        return np.array((item.text or "").split(), dtype=np.float32 if single else float)

    def _locate(self, item: Element) -> Path:
        """The named file; else, after a move, one of its name; else, after a renaming, ours."""
        named = self.path.parent / _target(item)[0]
        places = [named, self.path.parent / named.name]
        if _format(item) == "hdf":
            places.append(self.path.with_suffix(".h5"))
        return next((place for place in places if place.is_file()), named)


def _format(item: Element) -> str:
    return item.get("Format", "XML").lower()


def _target(item: Element) -> tuple[Path, str]:
    """The file, and the dataset in it."""
    text = (item.text or "").strip().replace("\\", "/")
    name, _, dataset = text.rpartition(":") if _format(item) == "hdf" else (text, "", "")
    return Path(name), dataset
