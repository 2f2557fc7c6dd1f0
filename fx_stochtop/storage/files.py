"""Versioned HDF5 files, and files that are replaced whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from ..common.errors import Error, InputError, RunError
from ..readers.files import open_hdf5

FORMAT = 2


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path, which takes the place of ``path`` once it is complete and on the disk."""
    partial = path.with_name(f".{path.stem}.partial{path.suffix.lower()}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def check_target(file: Path) -> None:
    if not file.absolute().parent.is_dir() or file.is_dir():
        raise InputError(f"{file} cannot be written: it must be a file in a folder that exists")


def write_error(path: Path, error: OSError) -> RunError:
    return RunError(f"cannot write {path}: {os.strerror(error.errno) if error.errno else error}")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")


@contextmanager
def create_stored(path: Path, content: str) -> Iterator[h5py.File]:
    with replacing(path) as partial, partial.open("wb+", buffering=0) as raw:
        guarded = _GuardedFile(raw)
        with h5py.File(guarded, "w") as file:
            file.attrs.update(content=f"fx_stochtop {content}", format=FORMAT)
            yield file
        if guarded.error is not None:
            raise guarded.error


@contextmanager
def open_stored(path: Path, content: str) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"{path} does not exist")
    try:
        with open_hdf5(path) as file:
            if file.attrs.get("content") != f"fx_stochtop {content}":
                raise InputError(f"{path} is not a {content} file of fx_stochtop")
            check_format(path, file.attrs["format"])
            yield file
    except Error:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or not a {content} file: {error}") from None


def check_format(path: Path, version: int) -> None:
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this fx_stochtop reads up to {FORMAT}. Upgrade it"
        )


class _GuardedFile:
    """Keeps a failed write from HDF5, which cannot close a file after one and may crash."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        with self._guard():
            while len(rest) and self.error is None:
                rest = rest[self._raw.write(rest) :]
        return len(data)

    def truncate(self, size: int) -> int:
        with self._guard():
            self._raw.truncate(size)
        return size

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = error
