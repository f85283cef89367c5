"""Advection of many DG fields at once, by a low-storage Runge-Kutta scheme.

The state is (rows, columns, nodes, fields), with the fields side by side in the vector lanes, so that an
element's operator is assembled once for all of them. The operator is that of `dense.operator`.
"""

from typing import Any

import numpy as np

from advectnet.kernels.arrays import Array
from advectnet.kernels.lanes import CHUNK, chunks, fma, kernel, prefetch, routine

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
def _assemble(a: Array, axis: int, speed: Array, weights: Array, nodes: Any) -> None:
    """Fill one direction's part of `a`, flattened (axis, line, node, side + 2): dt times the operator on each line of
    nodes, and then on the values beyond its two ends. `weights` holds minus the derivative and the lifts likewise.
    """
    side = len(nodes)
    for line in range(side):
        first = (axis * side + line) * side
        low, high = max(speed[first], 0.0), max(-speed[first + side - 1], 0.0)
        for i in range(side):
            row, given, divergence = (first + i) * (side + 2), (axis * side + i) * (side + 2), 0.0
            from_low, from_high = low * weights[given + side], high * weights[given + side + 1]
            for k in range(side):
                divergence -= weights[given + k] * speed[first + k]
            for k in range(side):
                entry = weights[given + k] * speed[first + k]
                entry = entry + divergence if k == i else entry
                a[row + k] = entry - from_low if k == 0 else entry - from_high if k == side - 1 else entry
            a[row + side], a[row + side + 1] = from_low, from_high


@routine
def _add_lines(
    change: Any,
    c: Any,
    keep: float,
    ends: tuple[Any, Any],
    ahead: Any,
    a: Array,
    speed: Array,
    axis: int,
    span: int,
    nodes: Any,
) -> None:
    """Set `change` to `keep` times itself plus one direction's operator on `c`. `ends` are the faces beyond it.

    Meanwhile fetch the element `ahead`, a little at a time, so that memory and arithmetic work at once.
    """
    side = len(nodes)
    along, across = (side * span, span) if axis else (span, side * span)
    for line in range(side):
        first = (axis * side + line) * side
        for n in range(span):
            start = line * across + n
            for pair in range((side + 1) // 2):  # two nodes at a time fill the registers; an odd one out comes twice
                i, j = 2 * pair, min(2 * pair + 1, side - 1)
                row_i, row_j = (first + i) * (side + 2), (first + j) * (side + 2)
                one, other = change[start + i * along], change[start + j * along]
                prefetch(ahead, start + i * along)
                prefetch(ahead, start + j * along)
                if not axis:
                    one, other = one * keep, other * keep
                for k in range(side):
                    value = c[start + k * along]
                    one, other = fma(a[row_i + k], value, one), fma(a[row_j + k], value, other)
                if speed[first] > 0:
                    value = ends[0][line * span + n]
                    one, other = fma(a[row_i + side], value, one), fma(a[row_j + side], value, other)
                if speed[first + side - 1] < 0:
                    value = ends[1][line * span + n]
                    one, other = fma(a[row_i + side + 1], value, one), fma(a[row_j + side + 1], value, other)
                change[start + i * along], change[start + j * along] = one, other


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
    span, size = fields // CHUNK, side * side
    elements, changes = state.reshape(rows * columns, size * fields), residual.reshape(rows * columns, size * fields)
    weights, speed, a = np.empty((2, side, side + 2)), np.empty(2 * size), np.empty(2 * size * (side + 2))
    for axis, i in np.ndindex(2, side):
        for k in range(side + 2):
            weights[axis, i, k] = dt * (-derivative[axis, i, k] if k < side else lift[axis, k - side, i])
    flat, next_face = weights.reshape(-1), np.empty((1, side * fields))
    for row in range(rows):
        for column in range(columns):
            element = row * columns + column
            c, change = chunks(elements, element), chunks(changes, element)
            west, east, south = chunks(traces[0], row), chunks(traces[1], row), chunks(traces[2], column)
            north = chunks(elements, element + columns) if row + 1 < rows else chunks(traces[3], column)
            for j in range(side):
                for i in range(side):
                    y, x = np.uintp(row * side + j), np.uintp(column * side + i)
                    speed[j * side + i], speed[size + i * side + j] = u[y, x], v[y, x]
            if column + 1 < columns:
                east = chunks(next_face, 0)
                for j in range(side):
                    for n in range(span):
                        east[j * span + n] = chunks(elements, element + 1)[j * side * span + n]
            _assemble(a, 0, speed, flat, nodes)
            _assemble(a, 1, speed, flat, nodes)
            for n in range(side * span):
                prefetch(chunks(elements, element + columns + 2), n)
            _add_lines(change, c, keep, (west, east), chunks(elements, element + 2), a, speed, 0, span, nodes)
            _add_lines(change, c, keep, (south, north), chunks(changes, element + 2), a, speed, 1, span, nodes)
            for k in range(side):
                for n in range(span):
                    west[k * span + n] = c[(k * side + side - 1) * span + n]
                    south[k * span + n] = c[((side - 1) * side + k) * span + n]
            for n in range(size * span):
                c[n] = fma(apply, change[n], c[n])
