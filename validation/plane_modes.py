"""A second solver for modes on square cells, which shares no code with the package.

Void cells are left out altogether, and so are pieces that do not reach a support.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import eigsh, spsolve

CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
POISSON = 0.3
HOOKE = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]]) / (1 - POISSON**2)
# By Gauss point and corner: the shape functions of a unit square, and their gradients
_FACTORS = 1 + CORNERS[:, None] * CORNERS / 3**0.5
SHAPES, SLOPES = _FACTORS.prod(axis=2) / 4, CORNERS * _FACTORS[..., ::-1] / 2
STRAINS = np.zeros((4, 3, 4, 2))
STRAINS[:, 0, :, 0], STRAINS[:, 1, :, 1] = SLOPES[..., 0], SLOPES[..., 1]
STRAINS[:, 2] = SLOPES[..., ::-1]
STRAINS = STRAINS.reshape(4, 3, 8)


class Plane:
    """Unit cells with E = 1 and a density of 1, ``solid`` by row and column.

    The nodes of the ``clamped`` columns are held. Nodal values go by row, column and component.
    """

    def __init__(self, solid: np.ndarray, clamped: list[int]) -> None:
        pieces = ndimage.label(solid, np.ones((3, 3)))[0]
        rows, columns = np.nonzero(solid & np.isin(pieces, pieces[:, clamped]))
        self.shape = solid.shape[0] + 1, solid.shape[1] + 1, 2
        numbers = np.arange(np.prod(self.shape)).reshape(self.shape)
        right, up = (CORNERS.T + 1) // 2
        self._dofs = numbers[rows[:, None] + up, columns[:, None] + right].reshape(-1, 8)
        self._free = np.setdiff1d(self._dofs, numbers[:, clamped])
        self._stiffness = self._assembled(np.einsum("gia,ij,gjb->ab", STRAINS, HOOKE, STRAINS) / 4)
        self._stiffness += 1e-12 * sparse.eye_array(len(self._free))  # for a cell on a hinge

    def frequency(self, masses: np.ndarray) -> float:
        mass = self._assembled(np.kron(SHAPES.T @ SHAPES / 4, np.eye(2)))
        mass += sparse.diags_array(masses.ravel()[self._free])
        return float(np.sqrt(eigsh(self._stiffness, 1, mass, sigma=0)[0][0]) / (2 * np.pi))

    def buckling(self, forces: np.ndarray) -> float:
        state = np.zeros(forces.size)
        state[self._free] = spsolve(self._stiffness, forces.ravel()[self._free])
        stresses = np.einsum("ij,gja,ca->cgi", HOOKE, STRAINS, state[self._dofs])
        blocks = np.einsum("gai,cgij,gbj->cab", SLOPES, stresses[..., [[0, 2], [2, 1]]], SLOPES)
        softening = -self._assembled(np.kron(blocks / 4, np.eye(2)))
        return float(1 / eigsh(softening, 3, self._stiffness, which="LA")[0].max())

    def _assembled(self, matrices: np.ndarray) -> sparse.csc_array:
        rows, columns = np.broadcast_arrays(self._dofs[:, :, None], self._dofs[:, None])
        entries = np.broadcast_to(matrices, rows.shape).ravel(), (rows.ravel(), columns.ravel())
        return sparse.csc_array(entries, (np.prod(self.shape),) * 2)[self._free][:, self._free]
