"""The paper's two MATLAB functions, with their arguments. Further keywords go to `run`."""

from typing import Any

import numpy as np

from .boundary.loads import Load
from .boundary.support import Support
from .common import checks
from .common.sequences import independent
from .design.schedule import Steps
from .design.settings import Design, Passive
from .domain.meshes.box import Box
from .flags import with_flags
from .method.settings import PRESETS, Method
from .problem import Problem
from .result import Result
from .runner.run import run
from .uncertainty.damage import Damage
from .uncertainty.load_position import LoadPosition


def topS140(
    nelx: int,
    nely: int,
    volfrac: float,
    penal: float,
    rmin: float,
    ft: int,
    ftBC: str,
    eta: float,
    beta: float,
    move: float,
    pnorm: float,
    maxit: int,
    **options: Any,
) -> Result:
    """The clamped beam with a hole of side 20 that spares the top 5 rows.

    On a mesh too small for that, both shrink with it. The arguments are the paper's.

    Args:
        nelx, nely: The cells along x and y.
        volfrac, penal, rmin: The volume fraction, the SIMP exponent and the filter's radius.
        ft: The projection: 1 for none, 2 for one at ``eta``, 3 for one that keeps the volume.
        ftBC: The filter at the walls: "N" mirrors the design, and "D" truncates.
        beta, move: The projection's first sharpness, and the move limit.
        pnorm, maxit: The P of the objective E[cᴾ]^(1/P), and the iterations.
        options: For `run`.
    """
    settings, mesh = dict(locals()), Box((nelx, nely))
    scale = 1.0 if nelx >= 20 and nely >= 25 else min(nelx, nely) / 45
    side, top = max(1, round(20 * scale)), nely - max(1, round(5 * scale))
    maxit = checks.integer("maxit", maxit, most=10_000_000)
    uniform = independent(2, 0, maxit, PRESETS["paper"].seed, block=maxit)
    corners = np.floor(uniform * [nelx - side + 1, top - side + 1])
    problem = Problem(
        name="topS140",
        mesh=mesh,
        supports=[Support({"x": 0}), Support({"x": nelx})],
        loads=[Load({"y": nely}, force=(0, -nelx / (nelx + 1)))],
        uncertainties=[Damage(side, within={"y": (0, top)})],
        method=Method(preset="paper", iterations=maxit, samples=corners),
    )
    return run(with_flags(problem, settings), **options)


def topS140_load(
    nelx: int,
    nely: int,
    volfrac: float,
    penal: float,
    rmin: float,
    ft: int,
    ftBC: str,
    eta: float,
    beta: float,
    move: float,
    pnorm: float,
    maxit: int,
    type: str,
    **options: Any,
) -> Result:
    """The deck under a load whose observed nodes are ``r`` in the working folder's ``Data.mat``.

    ``type`` is ``"distribution"``, ``"uniform"`` or ``"all"``. The rest is as for `topS140`.
    """
    settings, mesh = dict(locals()), Box((nelx, nely))
    type = checks.choice("type", type, ("distribution", "uniform", "all"))
    problem = Problem(
        name="topS140_load",
        mesh=mesh,
        supports=[Support({"x": end, "y": (0, nely // 2 + 1)}) for end in (0, nelx)],
        passive=[Passive({"y": (nely - 1, nely)}, density=1)],
        uncertainties=[LoadPosition({"y": nely}, force=(0, -1), data="Data.mat")],
        design=Design(beta=Steps(start=2, step=1, every=75, stop=16)),
        method=Method(preset="paper", iterations=maxit, sampling=type, distance_scale=5),
    )
    return run(with_flags(problem, settings), **options)
