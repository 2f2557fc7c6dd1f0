"""SciPy's L-BFGS-B as the optimizer of a cantilever whose load turns."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize

import fx_stochtop as fx

args = fx.command_line(__doc__, nelx=90, nely=30, iterations=30).parse_args()
problem = fx.Problem(
    name="scipy_optimizer",
    mesh=fx.Box((args.nelx, args.nely), size=(90, 30)),
    supports=[fx.Support({"x": 0})],
    loads=[fx.Load({"x": 90, "y": (12, 18)}, force=(0, -1))],
    uncertainties=[fx.LoadDirection(range=(-60, 60), points=7)],
    design=fx.Design(filter_radius=args.rmin),
)


def lagrangian(x):
    """log f, augmented by the constraints g ≤ 0."""
    f, df, g, dg = evaluator(x)
    pushes = np.maximum(0, multipliers + 20 * g)
    return np.log(f) + pushes @ pushes / 40, df / f + pushes @ dg


with fx.Evaluator(problem) as evaluator:
    x, multipliers = evaluator.start, np.zeros(len(evaluator.names))
    limits = {"bounds": Bounds(*evaluator.bounds), "options": {"maxiter": args.iterations}}
    for evaluator.beta in (1, 2, 4, 8, 16, 16):
        x = minimize(lagrangian, x, jac=True, method="L-BFGS-B", **limits).x
        multipliers = np.maximum(0, multipliers + 20 * evaluator(x).constraints)

# A run of one iteration evaluates, stores and draws the design.
problem.design, args.iterations = replace(problem.design, initial=x, beta=16), 1
fx.main(problem, args)
