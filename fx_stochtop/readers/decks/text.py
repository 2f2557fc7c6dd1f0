"""The lines of a deck, with those of the files that it includes."""

import os
import re
from collections.abc import Callable, Iterator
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


class Syntax(NamedTuple):
    """The statements of a format that may name another file.

    Attributes:
        start: Matches their first line.
        comment: Matches a line that is skipped.
        goes_on: Whether a statement continues in the next line.
        file: The file that a statement names, if any.
    """

    start: re.Pattern[str]
    comment: re.Pattern[str]
    goes_on: Callable[[str, str], bool]
    file: Callable[[str], str | None]


class Deck:
    """A statement comes as one line, followed by the lines of the file that it names.

    Attributes:
        included: Those files so far, by the names that copies beside the deck need.
    """

    def __init__(self, path: Path, syntax: Syntax) -> None:
        self._path, self._syntax, self._bytes, self._files = path, syntax, 0, 0
        self.included: dict[str, Path] = {}

    def lines(self) -> Iterator[Line]:
        return self._lines([self._path])

    def _lines(self, chain: list[Path]) -> Iterator[Line]:
        syntax, label = self._syntax, chain[-1].name * (len(chain) > 1)
        texts = enumerate(self._text(chain[-1], label).split("\n"), 1)
        lines = (Line(label, n, t) for n, t in texts if t.strip() and not syntax.comment.match(t))
        following = next(lines, None)
        while (line := following) is not None:
            following = next(lines, None)
            if not syntax.start.match(line.text):
                yield line
                continue
            while following is not None and syntax.goes_on(line.text.strip(), following.text):
                line = line._replace(text=line.text.strip() + following.text.strip())
                following = next(lines, None)
            with naming(line):
                name = syntax.file(line.text)
                file = None if name is None else self._find(name, chain)
            yield line
            if file is not None:
                yield from self._lines([*chain, file])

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
