"""The demos with forms of their own, each beside the design for its nominal scenario."""

from .paper_studies import Study
from .report import Table, draw_designs, number
from .runs import Run

DEMOS = {
    "stokes": "The power loss of two pipes",
    "large_deflection": "The compliance of the Neo-Hookean cantilever",
    "thermal_stress": "The elastic energy of the heated bridge",
}


def pdes() -> Study:
    pairs = {
        name: (Run(f"{name}-nominal", f"{name}.py --deterministic"), Run(name, f"{name}.py"))
        for name in DEMOS
    }
    diffuser = Run("diffuser", "stokes.py --diffuser")
    yield [*(run for pair in pairs.values() for run in pair), diffuser]

    table = Table(
        columns=("Figure", "With `--deterministic`", "Under uncertainty", "Command in `demos/`")
    )
    table.add("The power loss of the diffuser", number(diffuser.mean()), "", diffuser)
    table.checks["the diffuser loses at most 33"] = diffuser.mean() <= 33
    for name, (nominal, robust) in pairs.items():
        usual, safe = nominal.load().statistics, robust.load().statistics
        table.add(f"{DEMOS[name]}: mean", f"{usual.mean:.4g}", f"{safe.mean:.4g}", robust)
        table.add("The worst", f"{usual.max:.4g}", f"{safe.max:.4g}", robust)
        table.checks[f"{name} beats its nominal design in both"] = (
            safe.mean < usual.mean and safe.max < usual.max
        )
        draw_designs(name, {"For the nominal scenario": nominal, "Under uncertainty": robust}, 2)
    yield table
