"""Reads files of a limited size, and decodes text as editors and spreadsheets save it."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from ..common.errors import InputError

MOST_MESH_BYTES = 4_000_000_000
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(content: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or else Windows-1252, with every line ending as ``\\n``."""
    encoding = next((name for mark, name in MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("it is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, most: int) -> bytes:
    try:
        check_size(path.stat().st_size, most)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(most + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    check_size(len(content), most)
    return content


def check_file(path: Path, most: int = MOST_MESH_BYTES) -> bytes:
    """For one that a library reads. Returns its beginning."""
    try:
        check_size(path.stat().st_size, most)
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    if not head.strip():
        raise InputError("it is empty")
    return head


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """To read. Given the path, HDF5 would clash with whoever else has the file open."""
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        yield file


def check_size(size: int, most: int) -> None:
    if size > most:
        raise InputError(f"it holds {size / 1e6:,.0f} MB, above the limit of {most / 1e6:,.0f} MB")
