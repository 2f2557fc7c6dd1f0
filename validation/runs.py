"""Runs the demos as users do, one per core."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import fx_stochtop as fx
from fx_stochtop.common.errors import LimitError

ROOT = Path(__file__).parents[1]
RESULTS = Path("results/validation")
GE_FILE = Path("results/ge_bracket.step")  # not ours to distribute
FIRST_SEED = 201  # a study has seeds that it was not tuned on


@dataclass(frozen=True)
class Run:
    """A demo's file name and flags. ``{name}`` in them stands for the folder of that run."""

    name: str
    command: str
    ranks: int = 1

    @property
    def folder(self) -> Path:
        return RESULTS / self.name

    def load(self) -> fx.Result:
        return fx.load(self.folder)

    def mean(self) -> float:
        return self.load().statistics.mean

    def seconds(self) -> float:
        """Of the whole process."""
        return float((self.folder / "seconds.txt").read_text())

    def execute(self, reuse: bool) -> None:
        stamp = self.folder / "command.txt"
        if reuse and stamp.exists() and stamp.read_text() == self.command:
            return
        stamp.unlink(missing_ok=True)
        file, *flags = shlex.split(self.command.replace("{", f"{RESULTS}/").replace("}", ""))
        program = ["-m", "fx_stochtop", "run"] if file.endswith(".toml") else []
        launcher = [Path(sys.executable).with_name("mpirun"), "-n", str(self.ranks)] * (
            self.ranks > 1
        )
        output = ["--out", self.folder, "--overwrite", "--quiet"]
        started = time.perf_counter()
        done = subprocess.run(
            [*launcher, sys.executable, *program, ROOT / "demos" / file, *flags, *output],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if done.returncode not in (0, LimitError.status):
            raise RuntimeError(f"{self.command} failed:\n{done.stderr}")
        for checkpoint in self.folder.rglob("checkpoint.h5"):  # together they take many gigabytes
            checkpoint.unlink()
        (self.folder / "seconds.txt").write_text(str(time.perf_counter() - started))
        stamp.write_text(self.command)
        print(f"done: {self.command}", flush=True)


def demo(command: str) -> SimpleNamespace:
    """The names that a script defines, such as its ``problem``, without the run."""
    file, *flags = command.split()
    with patch.object(sys, "argv", [file, *flags]), patch.object(fx, "main"):
        return SimpleNamespace(**runpy.run_path(str(ROOT / "demos" / file)))


def seeded(name: str, command: str, count: int = 5, first: int = FIRST_SEED) -> list[Run]:
    folder, seeds = re.sub(r"\W+", "-", name.lower()), range(first, first + count)
    return [Run(f"{folder}-{seed}", f"{command} --seed {seed}") for seed in seeds]


def execute(runs: list[Run], reuse: bool) -> None:
    """Runs that need another one's result come later. Those on several ranks run alone."""
    for run in (run for run in runs if run.ranks > 1):
        run.execute(reuse)
    runs = [run for run in runs if run.ranks == 1]
    jobs = int(os.environ.get("JOBS") or len(os.sched_getaffinity(0)))
    with ThreadPoolExecutor(jobs) as pool:
        for dependent in (False, True):
            stage = [run for run in runs if ("{" in run.command) == dependent]
            list(pool.map(lambda run: run.execute(reuse), stage))
