"""Runs the demos as users do, one per core."""

import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import fx_stochtop as fx

ROOT = Path(__file__).parents[1]
RESULTS = Path("results/validation")


@dataclass(frozen=True)
class Run:
    """A demo's file name and flags. ``{name}`` in them stands for the folder of that run."""

    name: str
    command: str

    @property
    def folder(self) -> Path:
        return RESULTS / self.name

    def load(self) -> fx.Result:
        return fx.load(self.folder)

    def mean(self) -> float:
        return self.load().statistics.mean

    def execute(self, reuse: bool) -> None:
        stamp = self.folder / "command.txt"
        if reuse and stamp.exists() and stamp.read_text() == self.command:
            return
        stamp.unlink(missing_ok=True)
        file, *flags = shlex.split(self.command.replace("{", f"{RESULTS}/").replace("}", ""))
        program = ["-m", "fx_stochtop", "run"] if file.endswith(".toml") else []
        output = ["--out", self.folder, "--overwrite", "--quiet"]
        done = subprocess.run(
            [sys.executable, *program, ROOT / "demos" / file, *flags, *output],
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"{self.command} failed:\n{done.stderr}")
        for checkpoint in self.folder.rglob("checkpoint.h5"):  # together they take many gigabytes
            checkpoint.unlink()
        stamp.write_text(self.command)
        print(f"done: {self.command}", flush=True)


def execute(runs: list[Run], reuse: bool) -> None:
    """Runs that need another one's result come after all the others."""
    jobs = int(os.environ.get("JOBS") or len(os.sched_getaffinity(0)))
    with ThreadPoolExecutor(jobs) as pool:
        for dependent in (False, True):
            stage = [run for run in runs if ("{" in run.command) == dependent]
            list(pool.map(lambda run: run.execute(reuse), stage))
