"""Chooses the result folder, and makes sure that no earlier run is lost."""

import itertools
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from ..common.errors import InputError
from ..storage.part import remove_part

# Only these are ever deleted. The checkpoint comes last, so that a half-cleared folder is a run.
RUN_FILES = (
    *("summary.json", "scenarios.csv", "design.png", "report.png", "design.xdmf", "design.h5"),
    *("evolution.xdmf", "evolution.h5", "history.csv", "ensemble.csv", "ensemble.png"),
    *("ensemble.json", "report.html", "polishing.h5", "checkpoint.h5"),
)


@dataclass
class Folder:
    """For one rank. Nothing is created or deleted before `prepare`."""

    name: str
    out: Path | None
    resume: bool
    overwrite: bool

    def check(self) -> Path:
        if self.resume and self.overwrite:
            raise InputError("give --resume or --overwrite, not both")
        try:
            path = self.out or self._default()
            if self.resume and not holds_run(path):
                raise InputError(f"--resume: {path} holds no run")
            if holds_run(path) and not (self.resume or self.overwrite):
                raise InputError(
                    f"--out: {path} holds a run. Add --resume to go on, or --overwrite"
                )
            existing = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
            tempfile.TemporaryFile(dir=existing).close()
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise self._unwritable(error) from None
        return path

    def prepare(self) -> Path:
        path = self.check()
        try:
            try:
                path.mkdir(parents=True, exist_ok=bool(self.out or self.resume or self.overwrite))
            except FileExistsError:
                if self.out:
                    raise
                return self.prepare()  # another run has just taken this name
            if self.overwrite:
                remove_part(path)
            for name in RUN_FILES * self.overwrite:
                (path / name).unlink(missing_ok=True)
        except OSError as error:
            raise self._unwritable(error) from None
        return path

    def _default(self) -> Path:
        """``results/<name>``, or the next free ``-2``, ``-3``; to resume, the last one taken."""
        stem = file_name(self.name)
        paths = (Path("results", stem + f"-{n}" * (n > 1)) for n in itertools.count(1))
        last = free = next(paths)
        while os.path.lexists(free) and not self.overwrite:
            last, free = free, next(paths)
        return last if self.resume else free

    def _unwritable(self, error: Exception) -> InputError:
        reason = getattr(error, "strerror", None) or error
        return InputError(f"--out: the folder {self.out or 'results'} cannot be written: {reason}")


def holds_run(path: Path) -> bool:
    return any((path / name).exists() for name in RUN_FILES)


def file_name(name: str) -> str:
    return re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", name).strip(". ")[:60] or "problem"
