"""What the `coupled` filter learns from its innovations: the noise, how fast errors grow, how fast detail fades."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import nnls

from advectnet.actors.observations import Points
from advectnet.kernels.arrays import Array
from advectnet.kernels.scales import BAND_EDGES, Q
from advectnet.methods.error_model import AGES

BANDS = len(BAND_EDGES) + 1
LEAST_NOISE = 0.01
"""In standard deviations of the field."""
CHANCE = Q.get("chance", 3.0)
"""Standard errors within which a surplus of innovation variance only nudges the growth of the error."""
NUDGE = Q.get("nudge", 0.02)


@dataclass
class Noise:
    """The variance of the observations' own error, as the part of a variogram that is left at lag zero.

    On a grid that is the variogram of the innovations along rows; for point sensors, of each one's series in
    time. `sums` holds the pairs and their semivariance at lags 1 and 2, and `history` each sensor's last two values.
    """

    sums: Array = field(default_factory=lambda: np.zeros((2, 2, 2)))
    history: Array = field(default_factory=lambda: np.zeros((2, 0)))
    ceiling: Array = field(default_factory=lambda: np.zeros(2))

    def forget(self, keep: float) -> None:
        self.sums, self.ceiling = keep * self.sums, keep * self.ceiling

    def _add(self, kind: int, *differences: Array) -> None:
        for lag, steps in enumerate(differences):
            steps = steps[np.isfinite(steps)]
            self.sums[kind, lag] += steps.size, steps @ steps / 2

    def add_grid(self, innovation: Array) -> None:
        self._add(0, innovation[:, 1:] - innovation[:, :-1], innovation[:, 2:] - innovation[:, :-2])

    def add_points(self, points: Points, innovation: Array) -> None:
        more = max(int(points.sensor.max()) + 1 - self.history.shape[1], 0)
        self.history = np.pad(self.history, ((0, 0), (0, more)), constant_values=np.nan)
        earlier = self.history[:, points.sensor]
        self._add(1, *np.where(np.isfinite(earlier[1]), points.value - earlier, np.nan))
        self.history[:, points.sensor] = points.value, earlier[0]
        self.ceiling += innovation.size, innovation @ innovation

    def variance(self, kind: str, field_variance: float) -> float:
        """Return the estimate for "points" or for a grid."""
        (near, near_sum), (far, far_sum) = self.sums[int(kind == "points")]
        found = min(2 * near_sum / near - far_sum / far, near_sum / near) if min(near, far) > 10 else 0.0
        if kind == "points" and self.ceiling[0]:  # a series sampled too seldom looks all noise
            found = min(found, self.ceiling[1] / self.ceiling[0] / 2)
        return max(found, LEAST_NOISE**2 * field_variance)


@dataclass
class Ageing:
    """The age that a second adds to the error, steered so that innovations are as large as predicted."""

    rate: float = 0.0
    updates: int = 0

    def update(self, expected: Array, squares: Array, duration: float) -> None:
        """`expected` is `ErrorModel.expected`, and `squares` the squared innovations less their noise variance."""
        now = np.interp(self.rate * duration, AGES, expected)
        surplus = squares.mean() - now
        doubt = CHANCE**2 * max(squares.var(), 2 * now**2) / squares.size
        self.updates += 1
        least = max(NUDGE * min(squares.size / 40, 1), 1 / (self.updates + 1))
        target = now + surplus * max(least, 1 - doubt / max(surplus**2, 1e-300))
        target = min(target, expected[0] + 0.98 * (expected[-1] - expected[0]))
        rising = np.concatenate([[True], np.diff(expected) > 1e-12 * expected[1:]])
        self.rate = float(np.interp(target, expected[rising], AGES[rising])) / duration


@dataclass
class Fading:
    """The rate at which each band of the estimate is best drawn toward the mean; shorter bands fade no slower.

    Detail that the flow cannot predict is worse than none. The rates are fitted by least squares to all the
    innovations remembered, held as the normal equations `matrix` and `target`.
    """

    matrix: Array = field(default_factory=lambda: np.zeros((BANDS, BANDS)))
    target: Array = field(default_factory=lambda: np.zeros(BANDS))
    rates: Array = field(default_factory=lambda: np.zeros(BANDS))

    def update(self, products: Array, duration: float, weight: float, keep: float) -> None:
        """Take in the sums of products of the bands and the innovation, from `weight` observations."""
        bands, cross, square = products[:-1, :-1], products[:-1, -1], products[-1, -1]
        if not (square > 0 and np.trace(bands) > 0):
            return
        steps = np.triu(np.ones((BANDS, BANDS)))  # from non-negative differences to rates that never rise
        for _ in range(4):  # Gauss-Newton
            kept = self.kept(duration)
            slope = -duration * kept
            matrix = keep * self.matrix + weight / square * bands * np.outer(slope, slope)
            target = keep * self.target + weight / square * slope * (cross - bands @ (kept - 1 - slope * self.rates))
            root = np.linalg.cholesky(matrix + np.eye(BANDS) * (duration**2 + 1e-10 * np.trace(matrix))).T
            self.rates = np.minimum(steps @ nnls(root @ steps, np.linalg.solve(root.T, target))[0], 3 / duration)
        self.matrix, self.target = matrix, target

    def kept(self, duration: float) -> Array:
        """Return the share of each band that outlasts an interval."""
        return np.exp(-self.rates * duration)


def saved(part: Any) -> dict[str, Any]:
    """Return a copy of the fields of one of these classes, which rebuild it as keywords."""
    return {name: np.array(value) if isinstance(value, np.ndarray) else value for name, value in vars(part).items()}
