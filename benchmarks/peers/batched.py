"""The minimax element step in batched NumPy, with LAPACK's solves. The arguments are those of element_step.cpp."""

import numpy as np

BATCH = 256
"""Elements at a time, which keeps the temporaries in the cache."""


def step(gain, before, after, u, v, noise, weight, data, trust, dt, derivative, lift) -> None:
    side, h = derivative.shape[1], dt / 2
    rows, columns = u.shape[0] // side, u.shape[1] // side

    def by_element(field: np.ndarray) -> np.ndarray:
        return field.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(-1, side, side)

    shifted = [by_element(each) for each in (before[1:-1, :-2], before[1:-1, 2:], before[:-2, 1:-1], before[2:, 1:-1])]
    traces = [(shifted[0][:, :, 0], shifted[1][:, :, -1]), (shifted[2][:, 0], shifted[3][:, -1])]
    speeds = by_element(u), by_element(v).mT
    vectors = [
        by_element(each).reshape(-1, side**2, 1) for each in (before[1:-1, 1:-1], noise[1:-1, 1:-1], weight, data)
    ]
    result, identity = np.empty((rows * columns, side**2, 1)), np.eye(side**2)
    for first in range(0, rows * columns, BATCH):
        part = slice(first, first + BATCH)
        p, (c, q, g, z) = gain[part], (each[part] for each in vectors)
        a, b = np.zeros((len(p), side, side, side, side)), np.zeros((len(p), side, side))
        for axis, (lines, forcing) in enumerate((("ejijk->ejik", b), ("eijkj->ejik", b.mT))):
            speed = speeds[axis][part]
            low, high = np.maximum(speed[..., :1], 0) * lift[axis, 0], np.maximum(-speed[..., -1:], 0) * lift[axis, 1]
            along = (speed @ derivative[axis].T)[..., None] * np.eye(side) - derivative[axis] * speed[..., None, :]
            along[..., 0] -= low
            along[..., -1] -= high
            np.einsum(lines, a)[:] += h * along
            forcing += low * traces[axis][0][part, :, None] + high * traces[axis][1][part, :, None]
        a = a.reshape(p.shape)
        implicit, explicit, spread = identity - a, identity + a, h * q * identity
        middle = np.linalg.solve(implicit + p * (h * trust[1] * g.mT), spread + p @ explicit.mT).mT
        new = np.linalg.solve(implicit + middle * (h * trust[1] * g.mT), spread + middle @ explicit.mT)
        new = (new + new.mT) / 2
        right = explicit @ c + dt * b.reshape(c.shape) + p @ (h * trust[0] * (z - g * c)) + new @ (h * trust[2] * z)
        result[part] = np.linalg.solve(implicit + new * (h * trust[2] * g.mT), right)
        gain[part] = new
    after[1:-1, 1:-1] = result.reshape(rows, columns, side, side).swapaxes(1, 2).reshape(u.shape)
