"""The deterministic clamp in pyMOTO, with Pardiso on one thread."""

import os
import sys

os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", MPLBACKEND="Agg")

import numpy as np
import pymoto

domain = pymoto.VoxelDomain(180, 45)
ends = domain.nodes[[0, -1]].ravel()
force = np.zeros(2 * domain.nnodes)
force[2 * domain.nodes[1:-1, -1].ravel() + 1] = -1 / 181

x = pymoto.Signal("x", np.full(domain.nel, 0.4))
with pymoto.Network() as network:
    filtered = pymoto.DensityFilter(domain, radius=3.2)(x)
    modulus = pymoto.MathExpression("1e-9 + (0.5 + tanh(2*inp0 - 1) / (2*tanh(1.0)))^3")(filtered)
    stiffness = pymoto.AssembleStiffness(domain, bc=np.append(2 * ends, 2 * ends + 1))(modulus)
    solver = pymoto.solvers.SolverSparsePardiso(symmetric=True, positive_definite=True)
    state = pymoto.LinSolve(solver=solver)(stiffness, force)
    compliance = pymoto.EinSum("i,i->")(state, force)
pymoto.minimize_oc(x, compliance, network, maxit=int(sys.argv[1]), tolx=0, tolf=0, move=0.01)
