"""Advection of many DG fields at once, by a low-storage Runge-Kutta scheme.

The state is (rows, columns, nodes, fields), with the fields side by side in the vector lanes, so that an
element's operator is assembled once for all of them. The operator is that of `dense.operator`.
"""

from typing import Any

import numpy as np

from advectnet.kernels.arrays import Array
from advectnet.kernels.lanes import CHUNK, chunks, fma, kernel, routine

# The five-stage, fourth-order scheme of Carpenter and Kennedy (NASA TM-109112, 1994), which needs one array
# beside the state:  residual = KEEP residual + dt f(state, t + WHEN dt);  state += APPLY residual.
KEEP = (
    0.0,
    -567301805773 / 1357537059087,
    -2404267990393 / 2016746695238,
    -3550918686646 / 2091501179385,
    -1275806237668 / 842570457699,
)
APPLY = (
    1432997174477 / 9575080441755,
    5161836677717 / 13612068292357,
    1720146321549 / 2090206949498,
    3134564353537 / 4481467310338,
    2277821191437 / 14882151754819,
)
WHEN = (
    0.0,
    1432997174477 / 9575080441755,
    2526269341429 / 6820363962896,
    2006345519317 / 3224310063776,
    2802321613138 / 2924317926251,
)


@routine
def _line_operator(a: Array, axis: int, line: int, speed: Any, d: Array, lift: Array, dt: float, nodes: Any) -> None:
    """Fill a[axis, line]: dt times the operator on a line of nodes, then on the traces below and above it."""
    side = len(nodes)
    low, high = max(speed[axis, line, 0], 0.0) * dt, max(-speed[axis, line, side - 1], 0.0) * dt
    for i in range(side):
        divergence = 0.0
        for k in range(side):
            flux = speed[axis, line, k] * dt * d[axis, i, k]
            divergence += flux
            a[axis, line, i, k] = -flux
        a[axis, line, i, i] += divergence
        a[axis, line, i, side], a[axis, line, i, side + 1] = low * lift[axis, 0, i], high * lift[axis, 1, i]
        a[axis, line, i, 0] -= a[axis, line, i, side]
        a[axis, line, i, side - 1] -= a[axis, line, i, side + 1]


@kernel
def stage(
    state: Array,
    residual: Array,
    u: Array,
    v: Array,
    traces: tuple[Array, Array, Array, Array],
    keep: float,
    apply: float,
    dt: float,
    derivative: Array,
    lift: Array,
    nodes: Any,
) -> None:
    """Take one stage in place. The number of fields must be a multiple of CHUNK.

    `u` and `v` are nodal arrays. `traces` holds the values outside the west, east, south and north edges, each
    (elements along the edge, side, fields). The sweep uses the west and south ones to hand each element's old
    faces to the next, so it overwrites them.
    """
    side = len(nodes)
    rows, columns, _, fields = state.shape
    span = fields // CHUNK
    elements = state.reshape(rows * columns, -1)
    changes = residual.reshape(rows * columns, -1)
    a, speed = np.empty((2, side, side, side + 2)), np.empty((2, side, side))
    for row in range(rows):
        for column in range(columns):
            for j in range(side):
                for i in range(side):
                    speed[0, j, i] = u[row * side + j, column * side + i]
                    speed[1, i, j] = v[row * side + j, column * side + i]
            for axis in range(2):
                for line in range(side):
                    _line_operator(a, axis, line, speed, derivative, lift, dt, nodes)
            element = row * columns + column
            c, change = chunks(elements, element), chunks(changes, element)
            west, south = chunks(traces[0], row), chunks(traces[2], column)
            inner = column + 1 < columns
            east = chunks(elements, element + 1) if inner else chunks(traces[1], row)
            east_stride = side * span if inner else span
            north = chunks(elements, element + columns) if row + 1 < rows else chunks(traces[3], column)
            for j in range(side):
                for i in range(side):
                    node = (j * side + i) * span
                    for n in range(span):
                        total = a[0, j, i, 0] * c[j * side * span + n]
                        for k in range(1, side):
                            total = fma(a[0, j, i, k], c[(j * side + k) * span + n], total)
                        for k in range(side):
                            total = fma(a[1, i, j, k], c[(k * side + i) * span + n], total)
                        if speed[0, j, 0] > 0:
                            total = fma(a[0, j, i, side], west[j * span + n], total)
                        if speed[0, j, side - 1] < 0:
                            total = fma(a[0, j, i, side + 1], east[j * east_stride + n], total)
                        if speed[1, i, 0] > 0:
                            total = fma(a[1, i, j, side], south[i * span + n], total)
                        if speed[1, i, side - 1] < 0:
                            total = fma(a[1, i, j, side + 1], north[i * span + n], total)
                        change[node + n] = fma(keep, change[node + n], total) if keep else total
            for k in range(side):
                for n in range(span):
                    west[k * span + n] = c[(k * side + side - 1) * span + n]
                    south[k * span + n] = c[((side - 1) * side + k) * span + n]
            for n in range(side * side * span):
                c[n] = fma(apply, change[n], c[n])
