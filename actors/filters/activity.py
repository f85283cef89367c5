"""A local factor on the `coupled` filter's variance: errors are larger where the weather is."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from advectnet.kernels.arrays import Array

MEMORY = 300
"""Observations in a cell that are remembered, unless that would be under about three observation times."""
DOUBT = 20, 0.3
"""The factor is drawn toward 1 by this many made-up observations, and by this share of the real ones."""


@dataclass
class Activity:
    """`sums` is (rows, columns, 2): near each element, the two `scores`, whose ratio estimates the factor."""

    sums: Array

    @staticmethod
    def scores(innovation: Array, variance: Array, noise: Array | float) -> tuple[Array, Array]:
        """Return what each innovation says the factor is, times its weight; and that weight, 1 if there is no noise."""
        weight = variance / (variance + noise) ** 2
        return (innovation**2 - noise) * weight, variance * weight

    def add(self, evidence: Array, across: Array, up: Array) -> None:
        """Take in those two sums on a lattice of cells, among which `across` and `up` place the elements."""
        places = np.meshgrid(up, across, indexing="ij")
        new = np.stack([ndimage.map_coordinates(each, places, order=1, mode="nearest") for each in evidence], -1)
        self.sums = self.sums * np.maximum(np.exp(-np.abs(new[..., 1:]) / MEMORY), 0.7) + new

    def scaled(self, variance: Array) -> Array:
        """Return a nodal variance times the factor."""
        surprise, count = np.moveaxis(self.sums.clip(0), -1, 0)
        made_up = DOUBT[0] + DOUBT[1] * count
        factor = (surprise + made_up) / (count + made_up)
        side = len(variance) // len(factor)
        return (variance.reshape(len(factor), side, -1) * factor.repeat(side, 1)[:, None]).reshape(variance.shape)
