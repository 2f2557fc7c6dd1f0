"""Runs CalculiX on an exported deck, and reads what it prints."""

import re
import subprocess
from pathlib import Path

import numpy as np

TABLE = re.compile(r" (displacements|stresses) \(.*\n\n((?: +\d+ .*\n)+)")
BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3})")  # Fortran's 1.0-100


def solve(deck: Path) -> list[tuple[np.ndarray, np.ndarray]]:
    """By step, rows of a node and its displacement, and of an element and its von Mises stress.

    There are two stresses: of the mean over its integration points, and the largest at any of them.
    Numbers count from 0.
    """
    done = subprocess.run(["ccx", deck.stem], cwd=deck.parent, capture_output=True, text=True)
    if done.returncode or "*ERROR" in done.stdout or "*WARNING" in done.stdout:
        raise RuntimeError(done.stdout[-2000:])
    text = BARE_EXPONENT.sub("E", deck.with_suffix(".dat").read_text())
    tables = {"displacements": [], "stresses": []}
    for name, rows in TABLE.findall(text):
        table = np.loadtxt(rows.splitlines(), ndmin=2, usecols=range(4 if name[0] == "d" else 8))
        table[:, 0] -= 1
        tables[name].append(table)
    return list(zip(tables["displacements"], map(by_element, tables["stresses"]), strict=True))


def by_element(table: np.ndarray) -> np.ndarray:
    elements = np.unique(table[:, 0])
    tensors = table[:, 2:].reshape(len(elements), -1, 6)
    return np.column_stack([elements, von_mises(tensors.mean(1)), von_mises(tensors).max(1)])


def von_mises(tensors: np.ndarray) -> np.ndarray:
    xx, yy, zz, *shears = np.moveaxis(tensors, -1, 0)
    normal = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2
    return np.sqrt(normal + 3 * np.square(shears).sum(axis=0))


def nodal_peaks(deck: Path) -> list[float]:
    """After `solve`: by step, the largest von Mises stress at the nodes of the set COUNTED."""
    listed = deck.read_text().partition("NSET=COUNTED\n")[2].partition("*")[0]
    counted, peaks = np.array(re.findall(r"\d+", listed), dtype=int), []
    for block in deck.with_suffix(".frd").read_text().split(" -4  STRESS")[1:]:
        lines = [line for line in block.partition("\n -3")[0].splitlines() if line[:3] == " -1"]
        table = np.genfromtxt(lines, delimiter=[3, 10, *[12] * 6])
        peaks.append(von_mises(table[np.isin(table[:, 1], counted), 2:]).max())
    return peaks
