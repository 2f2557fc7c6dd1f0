"""What a run says on the screen."""

import os
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from ..analysis.plan import Plan
from ..domain.selection import Selection
from ..result import Result, Statistics

LINES = 30  # per run, when not on a terminal
LONGEST_SILENCE = 60  # seconds


class Progress:
    """A bar on a terminal, and plain lines elsewhere. It counts in the ``unit`` given."""

    def __init__(self, unit: str, done: int, total: int, stream: TextIO) -> None:
        self._unit, self._first, self._total, self._stream = unit, done, total, stream
        self._started = self._printed = time.monotonic()
        self._bar, self._done = None, done
        if _on_terminal(stream):
            layout = "{percentage:3.0f}% |{bar:24}| {n}/{total}{postfix}, {remaining} left"
            self._bar = tqdm(
                total=total, initial=done, file=stream, bar_format=layout, ncols=80, nrows=24
            )

    def show(self, done: int, *notes: str) -> None:
        """A bar has room for the first note only."""
        now, spacing = time.monotonic(), -(-self._total // LINES)
        due = done in (1, self._total) or done // spacing > self._done // spacing
        if self._bar is not None:
            self._bar.set_postfix_str("".join(notes[:1]), refresh=False)
            self._bar.update(done - self._done)
        elif due or now - self._printed > LONGEST_SILENCE:
            left = (now - self._started) * (self._total - done) / (done - self._first)
            parts = f"{self._unit} {done}/{self._total}", *notes, tqdm.format_interval(left)
            print(f"{', '.join(parts)} left", file=self._stream, flush=True)
            self._printed = now
        self._done = done

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def describe_plan(plan: Plan, done: int) -> str:
    analysis = plan.analysis
    return (
        f"{plan.problem.name}: {analysis.cells.count:,} cells, {analysis.scenarios.count:,} "
        f"scenarios, batch {plan.batch}, ranks {analysis.comm.size}, groups {analysis.groups.count}"
        f"\nsolver: {analysis.model.settings.kind}"
    ) + f"\nresuming after iteration {done}" * (done > 0)


def describe_selections(selections: Mapping[str, Selection]) -> str:
    width = max(map(len, selections), default=0)
    lines = [f"  {what:{width}}  {selection}" for what, selection in selections.items()]
    return "\n".join(["Supports and loads act on", *lines]) if lines else ""


def describe_result(result: Result) -> str:
    return (
        f"{result.iterations:,} iterations in {result.history['seconds'][-1]:.1f} s, with "
        f"{result.samples:,} samples and {result.factorizations:,} factorizations\n"
        f"  volume    {result.volume:.4f}\n  estimate  {result.estimate:.6g}"
    )


def describe_statistics(statistics: Statistics, asked: bool = False) -> str:
    """``asked`` says that the user wanted draws."""
    count, mean = f"{statistics.scenarios:,}", f"{statistics.mean:.6g}"
    title = f"Exact, over all {count} scenarios" if statistics.scenarios > 1 else "Exact"
    if statistics.interval is not None:
        title = f"Sampled, from {count} random scenarios"
        mean += " (95 % confidence interval {:.6g} to {:.6g})".format(*statistics.interval)
    where = ", ".join(f"{name} = {value:g}" for name, value in statistics.worst.items())
    quantiles = ", ".join(f"{statistics.quantile(level):.6g}" for level in (0.05, 0.5, 0.95))
    lines = [
        f"{title}, in {statistics.seconds:.1f} s",
        f"  mean      {mean}",
        f"  deviation {statistics.std:.6g}",
        f"  quantiles {quantiles} (5, 50, 95 %)",
        f"  CVaR 0.95 {statistics.cvar(0.95):.6g}",
        f"  worst     {statistics.max:.6g} at {where}",
    ]
    if not statistics.exact and not asked:
        lines.append(
            "Solving all would take long. To do so: fx-stochtop evaluate RESULT --samples all"
        )
    return "\n".join(lines if statistics.scenarios > 1 else lines[:2])


def _on_terminal(stream: TextIO) -> bool:
    """Under MPICH's mpirun a rank writes to a pipe, so look at where the launcher writes."""
    pid = os.getppid()
    with suppress(OSError):
        while "PMI_RANK" in os.environ and stream in (sys.__stdout__, sys.__stderr__):
            name, _, rest = Path(f"/proc/{pid}/stat").read_text().partition("(")[2].rpartition(")")
            if name.startswith(("mpirun", "mpiexec")):
                return str(Path(f"/proc/{pid}/fd/{stream.fileno()}").readlink()).startswith(
                    ("/dev/pts/", "/dev/tty")
                )
            if not name.startswith("hydra"):
                break
            pid = int(rest.split()[1])
    return stream.isatty()
