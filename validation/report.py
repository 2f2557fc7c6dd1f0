"""Tables and pictures for docs/validation.md."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fx_stochtop as fx

from .runs import ROOT, Run

PAGE = ROOT / "docs" / "validation.md"
PICTURES = ROOT / "docs" / "pictures"


@dataclass
class Table:
    """Rows of figures, and the checks that they must pass."""

    rows: list[list[str]] = field(default_factory=list)
    checks: dict[str, bool] = field(default_factory=dict)
    columns: tuple[str, ...] = ("Figure", "Paper", "Here", "Command in `demos/`")

    def add(self, what: str, reference: str, ours: float | str, run: Run) -> None:
        command = re.sub(r"\{.*\}", "RESULT", run.command)
        self.rows.append(
            [what, reference, ours if isinstance(ours, str) else number(ours), f"`{command}`"]
        )

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
        checks = [
            f"- {'Met' if met else '**Missed**'}: {what}." for what, met in self.checks.items()
        ]
        return table + "\n\n" + "\n".join(checks)


def number(value: float) -> str:
    return f"{value:,.2f}" if value >= 1 else f"{value:.4f}"


def publish(study: str, table: Table) -> None:
    """Replace what stands between the study's two markers."""
    start, end = f"<!-- {study} -->", f"<!-- end {study} -->"
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(start)
    text = f"{before}{start}\n{table.markdown()}\n{end}{rest.partition(end)[2]}"
    PAGE.write_text(text, encoding="utf-8")


def paper(name: str) -> np.ndarray:
    return np.genfromtxt(ROOT / "validation" / "data" / f"{name}.csv", delimiter=",", names=True)


def panels(rows: int, columns: int, height: float) -> Any:
    return Figure(figsize=(10, height), layout="constrained").subplots(rows, columns)


def save(axes: Any, name: str) -> None:
    np.ravel(axes)[0].figure.savefig(PICTURES / f"{name}.png", dpi=100)


def as_picture(result: fx.Result, values: np.ndarray) -> np.ndarray:
    """Of a mesh of equal squares, bottom row first."""
    columns, rows = (np.unique(axis.round(9), return_inverse=True)[1] for axis in result.centres.T)
    picture = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    picture[rows, columns] = values
    return picture


def draw_designs(name: str, runs: dict[str, Run], columns: int) -> None:
    results = {title: run.load() for title, run in runs.items()}
    pictures = {title: as_picture(result, result.density) for title, result in results.items()}
    height, width = next(iter(pictures.values())).shape
    rows = len(runs) // columns
    grid = panels(rows, columns, rows * (10 / columns * height / width + 0.35))
    for axes, (title, picture) in zip(np.ravel(grid), pictures.items(), strict=True):
        axes.imshow(picture, cmap="gray_r", origin="lower", vmin=0, vmax=1)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    save(grid, name)
