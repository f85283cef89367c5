"""The `coupled` filter's picture of its own error, for one spectrum of the field.

Each scale l forgets at the rate l^-FORGETTING, so an error of *age* a has the variance v (1 - exp(-a rate)) in a
scale whose whole variance is v. An interval adds age in proportion to its length. The long scales go in Z and
the short ones in w. Lengths are in pixels.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from advectnet.kernels.arrays import Array
from advectnet.kernels.columns import FIRST_COLUMN
from advectnet.kernels.mesh import Mesh
from advectnet.kernels.scales import Q, Rest
from advectnet.methods.spectrum import Spectrum

FORGETTING = Q.get("alpha", 4 / 3)
"""Between the 2/3 of turbulent change and the 2 of a wrong velocity."""
SPLIT = Q.get("split", 0.4)
"""The shortest scale that is wholly in Z, in correlation lengths."""
TAPER = Q.get("taper", 2.0)
"""The width of the taper, in units of that scale."""
REST_SCALES = 5
"""Longer scales of w are spread as the longest of these, which bounds how far a block must look."""
MOST_CELLS = 400
"""On a mesh with more elements, cells grow, up to WIDEST_FLOOR elements, to save decompositions."""
WIDEST_FLOOR = 4
TABLE = np.linspace(0, 1, 129) ** 2
AGES = np.concatenate([[0], np.geomspace(1e-9, 1e7, 161)])
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5)) / 2


@dataclass(frozen=True)
class ErrorModel:
    mesh: Mesh
    spectrum: Spectrum
    variance: float

    @cached_property
    def _least_taper(self) -> float:
        elements = self.mesh.elements[0] * self.mesh.elements[1]
        return float(np.clip(np.sqrt(elements / MOST_CELLS), Q.get("least", 1), WIDEST_FLOOR)) * self.mesh.pixels

    @cached_property
    def _split(self) -> float:
        return max(SPLIT * self.spectrum.length, self._least_taper / TAPER)

    @cached_property
    def taper(self) -> tuple[int, float]:
        """The side of a cell in elements, and the taper's width in cells. It reaches across the gaps."""
        width = (
            max(TAPER * self._split, min(Q.get("gap", 2) * self.spectrum.gap, 2 * self.spectrum.length))
            / self.mesh.pixels
        )
        cell = int(np.clip(np.ceil(width - 0.25), 1, max(self.mesh.elements)))
        return cell, width / cell

    @cached_property
    def _rates(self) -> Array:
        return self.spectrum.lengths**-FORGETTING

    @cached_property
    def large(self) -> Array:
        """The variance of each scale that is in Z."""
        share = np.clip(np.log2(self.spectrum.lengths / self._split) + 1, 0, 1)
        return self.variance * self.spectrum.shares * share * (1 - 1e-9)

    @cached_property
    def small(self) -> Array:
        """The variance of each scale that is in w."""
        return self.variance * self.spectrum.shares - self.large

    @cached_property
    def _lost(self) -> Array:
        """The share of each scale that an error of each of the AGES holds, (ages, scales)."""
        return -np.expm1(-np.outer(AGES, self._rates))

    @cached_property
    def _parts(self) -> Array:
        """The variance in each scale at each entry of the TABLE of w, (entries, scales)."""
        parts = self._lost[1:] * self.small
        total = parts.sum(1)
        w = np.maximum(TABLE, 1e-9) * self.small.sum()
        return np.array([np.interp(w, total, part / total) for part in parts.T]).T * w[:, None]

    def rest(self, age: float) -> Rest:
        """Return how w divides, and what an interval of this `age` adds to it."""
        count = min(max(int(np.sum(self.spectrum.lengths < self._split)), 1), REST_SCALES)
        parts = np.add.reduceat(self._parts, np.arange(count), axis=1)
        growth = np.maximum(self.small - self._parts, 0) @ -np.expm1(-age * self._rates)
        lengths = tuple(self.spectrum.lengths[:count].tolist())
        return Rest(lengths, float(self.small.sum()), (parts / parts.sum(1, keepdims=True)).T, growth)

    def added_to_large(self, age: float) -> Array:
        """Return the variance that an interval of this `age` renews in each scale of Z."""
        return self.large * -np.expm1(-age * self._rates)

    def expected(self, w: Array, large: Array) -> Array:
        """Return the mean variance at some places, where it was `w` + `large`, after each of the AGES more."""
        position = np.sqrt(np.minimum(w / self.small.sum(), 1)) * (len(TABLE) - 1)
        low = np.minimum(position.astype(np.intp), len(TABLE) - 2)
        above = position - low
        histogram = (np.bincount(low, 1 - above, len(TABLE)) + np.bincount(low + 1, above, len(TABLE))) / w.size
        room = histogram @ np.maximum(self.small - self._parts, 0)
        room += self.large * max(1 - large.mean() / max(self.large.sum(), 1e-300), 0)
        return w.mean() + large.mean() + self._lost @ room

    @property
    def growth(self) -> float:
        """The variance that a unit of age adds to an exact estimate."""
        return float(self.variance * self.spectrum.shares @ self._rates)

    def waves(self, variances: Array, fields: int, offset: float, turn: float) -> tuple[Array, Array]:
        """Return the wave numbers and the mixing matrix, as `Waves` has them, for these variances by scale.

        The numbers are a quadrature of the spectrum, which `offset` (0 to 1) shifts and `turn` rotates. They
        sample the weak short scales more than their variance warrants, with amplitudes that make up for it.
        """
        count, lengths = (fields - FIRST_COLUMN) // 2, self.spectrum.lengths
        mix = np.zeros((2 * count, fields))
        if not variances.sum() > 0:
            return np.zeros((2, count)), mix
        sampled = variances ** Q.get("temper", 0.5) / (variances ** Q.get("temper", 0.5)).sum()
        grid = np.geomspace(0.01 / lengths[-1], 5 / lengths[0], 200)
        below = -np.expm1(-0.5 * np.outer(grid, lengths) ** 2) @ sampled
        radius = np.interp((np.arange(count) + offset) / count, below, grid)
        density = lengths**2 * np.exp(-0.5 * np.outer(radius, lengths) ** 2)
        power = density @ variances / np.maximum(density @ sampled, 1e-300)
        np.fill_diagonal(mix[:, FIRST_COLUMN:], np.repeat(np.sqrt(power / power.sum() * variances.sum()), 2))
        angle = turn + GOLDEN_ANGLE * np.arange(count)
        return radius * np.array([np.cos(angle), np.sin(angle)]) / self.spectrum.pixel[:, None], mix
