"""The slowness that best lines up the series of point sensors.

A pattern that moves at velocity v comes closest to repeating itself at a sensor d further on after the lag
d.s, where s = v / |v|^2 is the slowness. Lags are linear in s, so s is what is searched for.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from advectnet.kernels.arrays import Array

SCALES = (1, 4, 16)  # Samples averaged into one, so that lags both short and long are within reach.
WINDOW = 256  # Averaged samples that are compared.
_FEWEST_SAMPLES, _FEWEST_INDEPENDENT = 16, 8
_SEARCH_PAIRS, _REFINING_PAIRS = 24, 96
_SHORTEST_LAG, _LONGEST_LAG = 0.125, 23.0  # Of a typical pair, in averaged samples.
_LEAST_GAIN = 0.05
_LEAST_EVIDENCE = 12.0
_ALL = slice(None)
_COMPASS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


@dataclass(frozen=True)
class Fit:
    """A slowness in samples a metre, its log-likelihood ratio against no lags, and the samples it spans."""

    slowness: Array
    evidence: float
    span: int


class _Series:
    """The changes of every sensor's value at one time scale, and the pairs of sensors to compare."""

    def __init__(self, values: Array, places: Array, pairs: Array, scale: int) -> None:
        self.scale, self.pairs = scale, pairs
        # The blur also keeps interpolation, which damps noise, from favouring lags of half a sample.
        values, places = values[:, -WINDOW * scale :], places[:, :, -WINDOW * scale :: scale]
        smooth = ndimage.gaussian_filter1d(values, 0.8 * scale, axis=1, mode="constant", cval=np.nan, truncate=2.5)
        changes = _whiten(np.diff(smooth[:, ::scale], axis=1))
        seen = np.isfinite(changes)
        count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
        changes -= np.nansum(changes, axis=1, keepdims=True) / count
        typical = np.nansum(np.abs(changes), axis=1, keepdims=True) / count
        # Each sensor has its own gain, and a spike counts for no more than a strong change.
        self.changes = np.tanh(changes / (4 * typical + 1e-9)).astype(np.float32)
        self.offsets = (places[:, pairs[:, 1], 2:] - places[:, pairs[:, 0], 2:]).astype(np.float32)
        self.drift = np.diff(places[:, pairs[:, 1], 1:], axis=2).astype(np.float32)
        self.length = changes.shape[1]
        self.distance = float(np.median(np.hypot(*self.offsets)))
        power = np.abs(np.fft.rfft(np.nan_to_num(self.changes), 2 * self.length)) ** 2
        memory = np.fft.irfft(power.sum(axis=0))[: self.length // 2]
        # Bartlett's count of independent samples. Neighbours see much the same, so add less than in full.
        repeats = 2 * np.sum((memory / max(memory[0], 1e-30)) ** 2) - 1
        self.independent = seen.mean(axis=0).sum() / max(repeats, 1)
        self.freedom = self.independent * (len(values) - 1) ** 0.6

    def gains(self, slownesses: Array, pair_count: int, during: slice = _ALL) -> Array:
        """Return for each slowness, of shape (n, 2), the information a sample that it adds to no lags."""
        chosen = slice(None, None, -(-len(self.pairs) // pair_count))
        correlation, overlap = self.correlations(np.vstack([np.zeros(2), slownesses]), chosen, during)
        # The logarithm lets well-matched pairs lead, and gives a bad sensor no say.
        information = -0.5 * np.log(1.002 - correlation**2) * np.minimum(2 * overlap, 1)
        return (information[1:] - information[0]).mean(axis=1)

    def correlations(self, slownesses: Array, chosen: slice = _ALL, during: slice = _ALL) -> tuple[Array, Array]:
        """Return the lagged correlations and the share of the samples behind them, each (n, pairs)."""
        first, second = self.pairs[chosen].T
        trials = slownesses.astype(np.float32)
        lags = np.tensordot(trials, self.offsets[:, chosen, during], 1)
        if self.drift.any():
            lags /= np.maximum(1 - np.tensordot(trials, self.drift[:, chosen, during], 1), 0.1)
        columns = (lags + np.arange(self.length, dtype=np.float32)[during]).reshape(-1, lags.shape[2])
        rows = np.broadcast_to(second.astype(np.float32)[:, None], lags.shape).reshape(columns.shape)
        later, seen = (
            cv2.remap(part, columns, rows, cv2.INTER_LINEAR).reshape(lags.shape)
            for part in (np.nan_to_num(self.changes), np.isfinite(self.changes).astype(np.float32))
        )
        sooner = self.changes[first, during]
        sooner, known = np.nan_to_num(sooner), np.isfinite(sooner).astype(np.float32)
        cross = np.einsum("npt,pt->np", later, sooner)
        power = np.einsum("npt,pt->np", later**2, known) * np.einsum("npt,pt->np", seen, sooner**2)
        overlap = np.einsum("npt,pt->np", seen, known)
        return np.clip(cross / np.sqrt(power + 1e-12), 0, 1).astype(float), overlap / lags.shape[2]

    def search(self, plane: Array) -> Array:
        """Try every direction and speed on a coarse lattice. `plane` projects on to what can be known."""
        lags = _SHORTEST_LAG * 2 ** np.arange(1, 16, 0.5)
        lags = lags[lags <= min(_LONGEST_LAG, self.length / 4)]
        trials = (lags[:, None] * np.exp(2j * np.pi * np.arange(16) / 16)).ravel() / self.distance
        slownesses = np.column_stack([trials.real, trials.imag]) @ plane
        return slownesses[self.gains(slownesses, _SEARCH_PAIRS).argmax()]

    def refine(self, slowness: Array, plane: Array) -> Fit | None:
        """Climb from `slowness` to the nearest peak. Return None if that peak may be chance."""
        gain, stride = self.gains(slowness[None], _REFINING_PAIRS)[0], 0.2
        if gain * self.freedom < _LEAST_EVIDENCE / 4:
            return None
        for _ in range(24):
            trials = slowness + stride * np.hypot(*slowness) * _COMPASS @ plane
            gains = self.gains(trials, _REFINING_PAIRS)
            if gains.max() > gain:
                slowness, gain = trials[gains.argmax()], gains.max()
            elif (stride := stride / 3) < 0.005:
                break
        too_fast = np.hypot(*slowness) * self.distance < _SHORTEST_LAG
        if too_fast or gain < _LEAST_GAIN or gain * self.freedom < _LEAST_EVIDENCE:
            return None
        # One passing feature can be lined up by chance; a true motion holds in both halves of the series.
        halves = slice(self.length // 2), slice(self.length // 2, None)
        if min(self.gains(slowness[None], _REFINING_PAIRS, half)[0] for half in halves) < gain / 3:
            return None
        if plane.trace() > 1.5:
            slowness = self.steer(slowness)
        return Fit(slowness * self.scale, gain * self.freedom, self.length * self.scale)

    def steer(self, slowness: Array) -> Array:
        """Turn the slowness from the normal of the pattern's fronts to the direction in which it moves.

        The two differ where the pattern is drawn out into streaks. The lags fix only s.v = 1; the direction
        is the one along which pairs match best. Few pairs say little of that, and then little is changed.
        """
        correlation, overlap = (part[0] for part in self.correlations(slowness[None]))
        used = (correlation > 0.3) & (overlap > 0.25)
        if used.sum() < 8:
            return slowness
        mismatch = np.log(1.002 - correlation[used] ** 2)
        mismatch -= mismatch.mean()
        turns = np.radians(np.arange(-50, 51))
        normal = complex(*slowness)
        offsets = self.offsets[0, used, ::8] + 1j * self.offsets[1, used, ::8]
        turned = offsets * np.exp(-1j * (np.angle(normal) + turns))[:, None, None]
        # The pattern also changes as it goes, so distance along the motion counts a little too.
        apart = np.log(np.hypot(turned.imag, 0.15 * turned.real).mean(axis=2))
        apart -= apart.mean(axis=1, keepdims=True)
        explained = np.maximum(apart @ mismatch, 0) ** 2 / ((apart**2).sum(axis=1) * (mismatch @ mismatch) + 1e-12)
        belief = -used.sum() / 6 * np.log(1.01 - explained) - 0.5 * (turns / np.radians(20)) ** 2
        turn = np.average(turns, weights=np.exp(belief - belief.max()))
        steered = normal * np.cos(turn) * np.exp(1j * turn)
        return np.array([steered.real, steered.imag])


def fit_slowness(values: Array, places: Array) -> Fit | None:
    """Return the slowness that the series show, if any.

    `values` is (sensors, samples) at even times, NaN where missing; `places` is (2, sensors, samples),
    in metres.
    """
    pairs = _pairs(places[:, :, -1].T)
    if not len(pairs):
        return None
    # Sensors in a line show only the motion along it.
    offsets = (places[:, pairs[:, 1]] - places[:, pairs[:, 0]])[:, :, -WINDOW::16].reshape(2, -1)
    spreads, axes = np.linalg.eigh(offsets @ offsets.T)
    axes = axes[:, spreads > 1e-3 * spreads[-1]]
    plane = axes @ axes.T
    fits: list[Fit] = []
    for scale in SCALES:
        # A finer scale spans less time, so it is preferred unless its fit is weak.
        if values.shape[1] < _FEWEST_SAMPLES * scale or (fits and fits[-1].evidence > 3 * _LEAST_EVIDENCE):
            break
        series = _Series(values, places, pairs, scale)
        if series.distance == 0 or series.independent < _FEWEST_INDEPENDENT:
            continue
        if fit := series.refine(series.search(plane), plane):
            fits.append(fit)
    return max(fits, key=lambda fit: fit.evidence, default=None)


def _whiten(changes: Array) -> Array:
    """Take from each change part of the one before, where the series are so smooth that lags would blur."""
    now, before = changes[:, 1:], changes[:, :-1]
    power = np.nansum((now**2 + before**2) / 2, axis=1)
    persistence = np.median(np.nansum(now * before, axis=1) / (power + 1e-18))
    return now - np.clip(3 * (persistence - 0.7), 0, 0.9) * before


def _pairs(places: Array) -> Array:
    """Pair each sensor with neighbours near and further off. Returns (pairs, 2), the closest first."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    ranks = [rank for rank in (1, 2, 3, 5, 9, 17) if rank < len(places)]
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, ranks]
    pairs = np.column_stack([np.repeat(np.arange(len(places)), len(ranks)), neighbours.ravel()])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    lengths = distances[pairs[:, 0], pairs[:, 1]]
    order = np.argsort(lengths, kind="stable")
    return pairs[order[lengths[order] > 0]]
