"""A 30 × 10 cantilever by pyMOTO's method of moving asymptotes. It prints the last compliance."""

import os
import sys
from contextlib import redirect_stdout

os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", MPLBACKEND="Agg")

import numpy as np
import pymoto

domain = pymoto.VoxelDomain(30, 10)
held = (2 * domain.nodes[0].reshape(-1, 1) + np.arange(2)).ravel()
force = np.zeros(2 * domain.nnodes)
force[2 * domain.nodes[-1, 5] + 1] = -1

x = pymoto.Signal("x", np.full(domain.nel, 0.4))
with pymoto.Network() as network:
    density = pymoto.DensityFilter(domain, radius=2)(x)
    modulus = pymoto.MathExpression("1e-9 + (1 - 1e-9) * inp0^3")(density)
    stiffness = pymoto.AssembleStiffness(domain, bc=held, plane="stress")(modulus)
    compliance = pymoto.EinSum("i,i->")(pymoto.LinSolve()(stiffness, force), force)
    objective = pymoto.Scaling(scaling=100.0)(compliance)
    excess = pymoto.Scaling(scaling=10.0, maxval=0.4 * domain.nel)(pymoto.EinSum("i->")(density))
with redirect_stdout(sys.stderr):
    pymoto.minimize_mma(x, [objective, excess], network, maxit=150, tolx=0, tolf=0, move=0.1)
print(float(compliance.state))
