"""Shows how far long work has come."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

LINES = 30  # per run, when not on a terminal
EARLY = 0.7  # the share of the steps so far that the time left ignores
LONGEST_SILENCE = 60  # seconds


class Progress:
    """A bar on a terminal, and plain lines elsewhere. It counts in the ``unit`` given."""

    def __init__(self, unit: str, done: int, total: int, stream: TextIO) -> None:
        self._unit, self._total, self._stream = unit, total, stream
        self._printed, self._steps = time.monotonic(), list[tuple[float, int]]()
        self._bar, self._done, self._left = None, done, list[str]()
        if _on_terminal(stream):
            layout = "{percentage:3.0f}% |{bar:24}| {n}/{total}{postfix}"
            self._bar = tqdm(
                total=total, initial=done, file=stream, bar_format=layout, ncols=80, nrows=24
            )

    def show(self, done: int, *notes: str, speedup: float = 1.0) -> None:
        """A bar has room for the first note only. ``speedup`` is expected of the later steps."""
        now, spacing = time.monotonic(), -(-self._total // LINES)
        due = done in (1, self._total) or done // spacing > self._done // spacing
        self._left = self._time_left(now, done, speedup)
        if self._bar is not None:
            self._bar.set_postfix_str(", ".join([*notes[:1], *self._left]), refresh=False)
            self._bar.update(done - self._done)
        elif due or now - self._printed > LONGEST_SILENCE:
            parts = f"{self._unit} {done}/{self._total}", *notes, *self._left
            print(", ".join(parts), file=self._stream, flush=True)
            self._printed = now
        self._done = done
        self._steps.append((now, done))

    def _time_left(self, now: float, done: int, speedup: float) -> list[str]:
        """At the pace of the latest steps. The first have had to compile."""
        then, before = self._steps[int(EARLY * len(self._steps))] if self._steps else (now, done)
        if done == before:
            return []
        left = (now - then) * (self._total - done) / (done - before) / speedup
        return [f"{tqdm.format_interval(left)} left"]

    def remark(self, text: str) -> None:
        """On work within one step."""
        if self._bar is not None:
            self._bar.set_postfix_str(", ".join([text, *self._left]))
        elif time.monotonic() - self._printed > LONGEST_SILENCE / 4:
            print(text, file=self._stream, flush=True)
            self._printed = time.monotonic()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _on_terminal(stream: TextIO) -> bool:
    """Under MPICH's mpirun a rank writes to a pipe, so look at where the launcher writes."""
    pid = os.getppid()
    with suppress(OSError):
        while "PMI_RANK" in os.environ and stream in (sys.__stdout__, sys.__stderr__):
            name, _, rest = Path(f"/proc/{pid}/stat").read_text().partition("(")[2].rpartition(")")
            if name.startswith(("mpirun", "mpiexec")):
                target = Path(f"/proc/{pid}/fd/{stream.fileno()}").readlink()
                return str(target).startswith(("/dev/pts/", "/dev/tty"))
            if not name.startswith("hydra"):
                break
            pid = int(rest.split()[1])
    return stream.isatty()
