"""What the commands share."""

import sys
from dataclasses import dataclass
from typing import TextIO

from mpi4py import MPI


@dataclass
class Options:
    exact: bool
    quiet: bool
    groups: int | None
    comm: MPI.Intracomm

    @property
    def stream(self) -> TextIO | None:
        """For progress."""
        return None if self.quiet else sys.stdout

    def say(self, text: str) -> None:
        if text and self.comm.rank == 0 and not self.quiet:
            print(text, flush=True)
