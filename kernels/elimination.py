"""Dense linear algebra on matrices with one element in each lane.

A matrix has side**2 rows and is worked in blocks of side x side: two rows of a block fill the registers.
Lanes cannot exchange rows separately, so `factor` does not pivot. It reports a small pivot instead.
"""

from typing import Any

from advectnet.kernels.lanes import all_above, columns_of, fma, fms, routine, side_of, strips

SMALLEST_PIVOT = 0.05
"""The matrices are the identity plus a product of positive ones, so pivots near 1 or above are the rule."""


@routine
def subtract_product(target: Any, a: Any, b: Any, block_row: int, strip: int, start: int, stop: int) -> None:
    """target[block row, strip] -= a[block row, start:stop] @ b[start:stop, strip], `b` and `target` in strips."""
    side = side_of(a)
    first = block_row * side
    for pair in range(side // 2):
        i = first + 2 * pair
        upper, lower = target[i, strip], target[i + 1, strip]
        for block in range(start, stop):
            for offset in range(side):
                k = block * side + offset
                row = b[k, strip]
                upper, lower = fms(a[i, k], row, upper), fms(a[i + 1, k], row, lower)
        target[i, strip], target[i + 1, strip] = upper, lower
    if side % 2:
        i = first + side - 1
        last = target[i, strip]
        for k in range(start * side, stop * side):
            last = fms(a[i, k], b[k, strip], last)
        target[i, strip] = last


@routine
def _invert_block(a: Any, block: int) -> bool:
    """Replace a diagonal block by its inverse (Gauss-Jordan). Return whether all pivots were safe."""
    side, rows, safe = side_of(a), strips(a), True
    for p in range(side):
        k = block * side + p
        safe &= all_above(a[k, k], SMALLEST_PIVOT)
        scale = 1.0 / a[k, k]
        a[k, k] = 1.0
        pivot_row = rows[k, block] * scale
        rows[k, block] = pivot_row
        for q in range(side):
            if q != p:
                i = block * side + q
                multiple = a[i, k]
                a[i, k] = 0.0
                rows[i, block] = fms(multiple, pivot_row, rows[i, block])
    return safe


@routine
def _divide_by_block(a: Any, target: Any, spare: Any, block: int, strip: int) -> None:
    """Multiply target[block row, strip] by the inverted diagonal block of `a`."""
    side = side_of(a)
    first = block * side
    for p in range(side):
        spare[p] = target[first + p, strip]
    for p in range(side):
        total = a[first + p, first] * spare[0]
        for q in range(1, side):
            total = fma(a[first + p, first + q], spare[q], total)
        target[first + p, strip] = total


@routine
def factor(a: Any, spare: Any) -> bool:
    """Block Crout factorisation in place, with the diagonal blocks inverted. Return whether it is safe.

    `spare` is a scratch matrix.
    """
    side, rows, safe = side_of(a), strips(a), True
    for i in range(side):
        for j in range(1, side if i else 0):
            subtract_product(rows, a, rows, i, j, 0, min(i, j))
        safe &= _invert_block(a, i)
        for j in range(i + 1, side):
            _divide_by_block(a, rows, strips(spare), i, j)
    return safe


@routine
def solve(a: Any, b: Any, spare: Any) -> None:
    """Replace `b`, a matrix or a vector, by A^-1 b, given `factor(a)`. `spare` is scratch of the same kind."""
    side, rows = side_of(a), strips(b)
    for i in range(side):
        for j in range(columns_of(rows)):
            if i:
                subtract_product(rows, a, rows, i, j, 0, i)
            _divide_by_block(a, rows, strips(spare), i, j)
    for i in range(side - 2, -1, -1):
        for j in range(columns_of(rows)):
            subtract_product(rows, a, rows, i, j, i + 1, side)
