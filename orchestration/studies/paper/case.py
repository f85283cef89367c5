"""The synthetic case of the paper's Tests 1 to 3."""

import numpy as np

from advectnet.kernels.arrays import Array
from advectnet.kernels.mesh import Mesh
from advectnet.studies.twin import Twin

STEP = 0.0695
"""The time step on 10 x 10 elements, and the time between observations."""
NOISE = 0.012
"""One per cent of the field's mean."""
SIDE = 2 * np.pi


def velocity(x: Array, y: Array, t: float) -> tuple[Array, Array]:
    turn = np.cos(2 * np.pi * t / 10)
    return turn * np.sin(x / 2) * np.sin(y / 2), turn * np.cos(x / 2) * np.cos(y / 2)


def initial(x: Array, y: Array, t: float) -> Array:
    return np.sin(x) * np.cos(y) + 1.2


def boundary(x: Array, y: Array, t: float) -> Array:
    """sin(x) cos(t) on the lower and upper edges and sin(y) cos(t) on the others: each term vanishes on the rest."""
    return (np.sin(x) + np.sin(y)) * np.cos(t)


def twin(elements: int = 10, degree: int = 3) -> Twin:
    return Twin(Mesh((0, SIDE), (0, SIDE), (elements, elements), degree), velocity, initial, boundary)


def chequer(mesh: Mesh, squares: int = 10) -> Array:
    """Return the mask of the observed nodes: whole elements, in every other of `squares` x `squares` regions."""
    row, column = (np.repeat(np.arange(count) * squares // count, mesh.side) for count in mesh.whole.shape)
    return np.add.outer(row, column) % 2 == 0
