"""What neighbouring blocks send each other."""

from typing import NamedTuple

import numpy as np

from advectnet.kernels.arrays import Array

WEST, EAST, SOUTH, NORTH = SIDES = range(4)


def opposite(side: int) -> int:
    return side ^ 1


class Message(NamedTuple):
    """`values`, whose last axis runs over unlike quantities, as they were at `time` in the sender's `level`."""

    level: int
    time: float
    values: Array


def quantise(values: Array, bits: int) -> Array:
    """Round each quantity (the last axis) to `bits` bits between its own least and greatest value."""
    axes = tuple(range(values.ndim - 1))
    low = values.min(axes)
    step = (values.max(axes) - low) / (2**bits - 1)
    return low + step * np.rint((values - low) / np.where(step > 0, step, 1))


def size_in_bytes(values: Array, bits: int | None) -> int:
    """Return the payload of a message. A quantised one also carries each quantity's range, as two floats."""
    return values.nbytes if bits is None else -(-values.size * bits // 8) + 8 * values.shape[-1]
