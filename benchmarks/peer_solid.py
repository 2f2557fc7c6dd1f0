"""The 64 × 32 × 32 cantilever in pyMOTO, with its multigrid on four levels and one thread.

Given a number, it optimizes for so many iterations. Given a file of densities, it analyses each
row after the first. It prints the mean seconds of one, and the last compliance.
"""

import json
import os
import sys
import time
from contextlib import redirect_stdout

os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", MPLBACKEND="Agg")

import numpy as np
import pymoto

domain = pymoto.VoxelDomain(64, 32, 32)
held = (3 * domain.nodes[0].reshape(-1, 1) + np.arange(3)).ravel()
force = np.zeros(3 * domain.nnodes)
force[3 * domain.nodes[-1, :, :2] + 2] = -np.convolve(np.ones(32), [1, 1])[:, None] / 128

levels = [pymoto.solvers.GeometricMultigrid(domain)]
for _ in range(2):
    levels.append(pymoto.solvers.GeometricMultigrid(levels[-1].sub_domain))
    levels[-2].inner_level = levels[-1]
solver = pymoto.solvers.CG(preconditioner=levels[0], tol=1e-5)


def compliance_of(density: pymoto.Signal) -> pymoto.Signal:
    modulus = pymoto.MathExpression("1e-9 + (1 - 1e-9) * inp0^3")(density)
    stiffness = pymoto.AssembleStiffness(domain, bc=held)(modulus)
    solve = pymoto.LinSolve(hermitian=True, solver=solver)
    solve.use_lda_solver = False
    return pymoto.EinSum("i,i->")(solve(stiffness, force), force)


if sys.argv[1].isdecimal():
    count, x = int(sys.argv[1]), pymoto.Signal("x", np.full(domain.nel, 0.12))
    with pymoto.Network() as network:
        compliance = compliance_of(pymoto.DensityFilter(domain, radius=2.5)(x))
    started = time.perf_counter()
    with redirect_stdout(sys.stderr):
        pymoto.minimize_oc(x, compliance, network, maxit=count, tolx=0, tolf=0, move=0.2)
else:
    first, *rows = np.load(sys.argv[1]).reshape(-1, 64, 32, 32).transpose(0, 3, 2, 1)
    count, x = len(rows), pymoto.Signal("x", first.ravel())
    with pymoto.Network() as network:
        compliance = compliance_of(x)
    started = time.perf_counter()
    for row in rows:
        x.state = row.ravel()
        network.reset()
        network.response()
        compliance.sensitivity = 1.0
        network.sensitivity()
print(json.dumps([(time.perf_counter() - started) / count, float(compliance.state)]))
