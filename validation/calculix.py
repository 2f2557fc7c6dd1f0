"""Runs CalculiX on an exported deck, and reads what it prints."""

import re
import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np

TABLE = re.compile(r" (displacements|stresses|forces) \(.* for set (\w+) .*\n\n((?: +\d+ .*\n)+)")
EIGENVALUES = re.compile(
    r"(B U C K L I N G   F A C T O R|E I G E N V A L U E)   O U T P U T\D*\n((?: +\d+ .*\n)+)"
)
HARMLESS = re.compile(r"\*WARNING.* no elastic constants\s+were assigned to material MASS")
BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3})")  # Fortran's 1.0-100


def solve(deck: Path, seconds: float | None = None) -> list[tuple[np.ndarray, np.ndarray]]:
    """By step, rows of a node and its displacement, and of an element and its von Mises stress.

    There are two stresses: of the mean over its integration points, and the largest at any of them.
    Numbers count from 0.
    """
    done = subprocess.run(
        ["ccx", deck.stem], cwd=deck.parent, capture_output=True, text=True, timeout=seconds
    )
    said = HARMLESS.sub("", done.stdout)
    if done.returncode or "*ERROR" in said or "*WARNING" in said:
        raise RuntimeError(done.stdout[-2000:])
    tables = printed(deck)
    stresses = map(by_element, tables["stresses", "EALL"])
    return list(zip(tables["displacements", "NALL"], stresses, strict=True))


def printed(deck: Path) -> dict[tuple[str, str], list[np.ndarray]]:
    """After `solve`: by quantity and set, the table of each step."""
    tables = defaultdict(list)
    text = BARE_EXPONENT.sub("E", deck.with_suffix(".dat").read_text())
    for name, own_set, rows in TABLE.findall(text):
        table = np.loadtxt(rows.splitlines(), ndmin=2, usecols=range(8 if name[0] == "s" else 4))
        table[:, 0] -= 1
        tables[name, own_set].append(table)
    return tables


def modes(deck: Path) -> list[np.ndarray]:
    """After `solve`: by step with modes, its frequencies in Hz or its buckling factors."""
    found, text = [], deck.with_suffix(".dat").read_text()
    for title, rows in EIGENVALUES.findall(text):
        table = np.loadtxt(rows.splitlines(), ndmin=2)
        found.append(table[:, 1 if title.startswith("B") else 3])
    return found


def resultants(deck: Path, own_set: str, about: list[float]) -> np.ndarray:
    """After `solve`: by step, the force and the moment on the nodes of a set.

    That is without the loads on them, which CalculiX counts in.
    """
    text, rows = deck.read_text(), []
    listed = (block.partition("*")[0].splitlines() for block in text.split("OP=NEW\n")[1:])
    places = np.loadtxt(text.partition("=NALL\n")[2].partition("*")[0].splitlines(), delimiter=",")
    for table, loads in zip(printed(deck)["forces", own_set], listed, strict=True):
        nodes, forces = table[:, 0] + 1, table[:, 1:]
        for node, axis, force in (map(float, line.split(",")) for line in loads):
            forces[nodes == node, int(axis) - 1] -= force
        arms = places[np.searchsorted(places[:, 0], nodes), 1:] - about
        arms = np.pad(arms, [(0, 0), (0, 3 - len(about))])
        rows.append(np.hstack([forces, np.cross(arms, forces)]).sum(axis=0))
    return np.array(rows)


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
