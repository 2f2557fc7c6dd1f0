"""The lines of a deck, with those of the files that it includes."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...common.errors import InputError, naming
from ..files import check_file, check_size, decode, read_bytes

MOST_BYTES = 1_000_000_000  # with all included files
MOST_FILES = 1000


class Line(NamedTuple):
    file: str
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number}" + f" of {self.file}" * bool(self.file)


class Deck:
    """``include`` matches a line that names another ``file``. The line itself may be ``kept``.

    Attributes:
        included: Those files so far, by the names that copies beside the deck need.
    """

    def __init__(self, path: Path, include: re.Pattern[str]) -> None:
        self._path, self._include, self._bytes, self._files = path, include, 0, 0
        self.included: dict[str, Path] = {}

    def lines(self) -> Iterator[Line]:
        return self._lines([self._path])

    def _lines(self, chain: list[Path]) -> Iterator[Line]:
        label = chain[-1].name * (len(chain) > 1)
        for number, text in enumerate(self._text(chain[-1], label).split("\n"), 1):
            if found := self._include.match(text):
                with naming(Line(label, number, text)):
                    file = self._find(found["file"].strip().strip("'\""), chain)
                yield from [Line(label, number, text)] * bool(found.groupdict().get("kept"))
                yield from self._lines([*chain, file])
            elif text.strip():
                yield Line(label, number, text)

    def _text(self, file: Path, label: str) -> str:
        if not label and b"\0\0\0\0" in check_file(file, MOST_BYTES):
            raise InputError("it is not a text file")
        content = read_bytes(file, MOST_BYTES)
        self._bytes, self._files = self._bytes + len(content), self._files + 1
        check_size(self._bytes, MOST_BYTES)
        return decode(content)

    def _find(self, name: str, chain: list[Path]) -> Path:
        """Beside the deck or the including file. A path of another machine counts by its name."""
        given, top = Path(name.replace("\\", "/")), self._path.parent
        places = [top / given, chain[-1].parent / given, top / given.name]
        places += [file for file in top.iterdir() if file.name.casefold() == given.name.casefold()]
        if (file := next(filter(os.path.isfile, places), None)) is None:
            raise InputError(f"the included file {name!r} does not exist")
        if any(map(file.samefile, chain)) or self._files > MOST_FILES:
            raise InputError(f"{name!r} includes itself, or there are over {MOST_FILES:,} files")
        inside = file.is_relative_to(top) and ".." not in file.relative_to(top).parts
        copy = file.relative_to(top).as_posix() if inside else file.name
        if not self.included.setdefault(copy, file).samefile(file):
            raise InputError(f"two included files are named {copy!r}")
        return file
