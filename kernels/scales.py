"""The small-scale part of the `coupled` update, on rasters: smoothing, and spreading innovations scale by scale.

Lengths are in pixels. Every filter here has a finite `reach`, so a block that holds that much of its
surroundings gets the same numbers as the whole domain would.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import sparse

from advectnet.kernels.arrays import Array

BAND_EDGES = (1.0, 2.0, 4.0, 8.0)
"""Widths of the Gaussians that cut a field into bands, which fade at their own rates."""
Q: dict[str, float] = {}
SPREAD = Q.get("spread", 0.7)
"""Width of the kernel that spreads one scale's innovations, as a share of that scale."""
CUT_OFF = 2.5
INTERPOLATION_REACH = 2


def reach(width: float) -> int:
    """Return how far `smooth` looks."""
    return math.ceil(CUT_OFF * width)


def smooth(field: Array, width: float) -> Array:
    """Return the sum of a raster's values around each pixel, weighted by a Gaussian whose peak is 1."""
    taps = np.exp(-0.5 * (np.arange(-reach(width), reach(width) + 1) / width) ** 2)
    return cv2.sepFilter2D(field, cv2.CV_64F, taps, taps, borderType=cv2.BORDER_CONSTANT)


def low_passes(field: Array, present: Array) -> list[Array]:
    """Return the local means, at each of BAND_EDGES, of a raster that is zero where `present` is."""
    whole = bool(present.all())
    means = []
    for width in BAND_EDGES:
        if whole:  # the weight is then a product of two lines
            weight = smooth(present[:, :1].copy(), width) * smooth(present[:1], width)
        else:
            weight = np.maximum(smooth(present, width), 1e-6)
        means.append(smooth(field, width) / weight)
    return means


def cubic_weights(positions: Array, size: int) -> sparse.csr_array:
    """Return the matrix that interpolates a line of `size` pixels to `positions` (Keys' cubic convolution)."""
    neighbours = np.floor(positions)[:, None] + np.arange(-1, 3)
    t = np.abs(positions[:, None] - neighbours)
    weights = np.where(t <= 1, (1.5 * t - 2.5) * t**2 + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
    columns = np.clip(neighbours, 0, size - 1).astype(np.intp)
    return sparse.csr_array(
        (weights.ravel(), columns.ravel(), np.arange(len(positions) + 1) * 4), (len(positions), size)
    )


@dataclass(frozen=True)
class Rest:
    """How the variance w divides among the `lengths`, and grows.

    An error that has had little time to grow lies in the smallest scales, and an old one has the spectrum of
    the field. So w alone says how it divides. The tables run over sqrt(w / `most`) from 0 to 1: `shares` is
    (lengths, entries), and `growth` is what the last interval added to w.
    """

    lengths: tuple[float, ...]
    most: float
    shares: Array
    growth: Array

    def _look_up(self, tables: Array, w: Array) -> list[Array]:
        last = tables.shape[1] - 1
        position = np.minimum(np.sqrt(w / self.most), 1.0) * last
        low = np.minimum(position.astype(np.intp), last - 1)
        position -= low
        return [table.take(low) + position * np.diff(table).take(low) for table in tables]

    def divide(self, w: Array) -> list[Array]:
        """Return the part of `w` at each length."""
        return [w * share for share in self._look_up(self.shares, w)]

    def grown(self, w: Array) -> Array:
        return w + self._look_up(self.growth[None], w)[0]

    @property
    def reach(self) -> int:
        """How far `spread` looks."""
        return sum(reach(SPREAD * length) for length in self.lengths)

    def spread(self, innovation: Array, w: Array, weights: Array) -> tuple[Array, Array]:
        """Return the increment to the estimate, and the share of w that is left.

        From the longest scale down, each takes the amplitude that best fits the innovations around a pixel, and
        leaves the residual to the next. `weights[k]` is the inverse variance of what scale k must regard as noise.
        """
        increment, left = np.zeros_like(w), np.zeros_like(w)
        for length, share, weight in reversed(
            list(zip(self.lengths, self._look_up(self.shares, w), weights, strict=True))
        ):
            deviation = np.sqrt(w * share)
            gain = weight * deviation
            unexplained = 1 / (1 + Q.get("lam", 1.0) * smooth(gain * deviation, SPREAD * length))
            increment += (
                deviation * unexplained * Q.get("lam", 1.0) * smooth(gain * (innovation - increment), SPREAD * length)
            )
            left += share * unexplained
        return increment, left
