"""One uniform velocity from the lags between the series of point sensors."""

import numpy as np

from advectnet.actors.observations import Points
from advectnet.actors.velocity import SampledVelocity
from advectnet.kernels.arrays import Array
from advectnet.motion.slowness import fit_slowness

_TIME, _SENSOR, _X, _Y, _VALUE = range(5)
_MOST_SENSORS = 64
_HISTORY = 2048  # Sampling intervals.
_SOONEST, _LATEST = 4, 96  # Readings a sensor between one fit and the next.
_MOST_WAITING = 500_000
_LONGEST_GAP = 6  # Of a sensor's own usual intervals. Shorter gaps are bridged.


class LagMotion:
    """Finds the velocity at which a pattern crosses a network, and follows it as readings arrive.

    `metres` is the length of one grid unit in x and in y. The velocity is zero, and `found` false, until the
    lags are beyond chance. After that it is kept through spells that show nothing.
    """

    def __init__(self, *, metres: tuple[float, float] = (1.0, 1.0)) -> None:
        self._metres = np.array(metres, float)
        self._history = np.empty((0, 5))
        self._waiting: list[Array] = []
        self._waiting_count = 0
        self._reporting: set[float] = set()
        self._rounds = _SOONEST
        self._slowness = np.zeros(2)
        self._weight = 0.0
        self._fitted_at = 0.0

    @property
    def found(self) -> bool:
        """Whether the readings have shown a motion yet."""
        return self._weight > 0

    def observe(self, time: float, image: Array | None, points: Points | None) -> None:
        """Take in the readings of one instant. Images are not used."""
        if points is None:
            return
        x, y = points.x * self._metres[0], points.y * self._metres[1]
        readings = np.column_stack([np.full(len(points), float(time)), points.sensor, x, y, points.value])
        self._queue(readings[np.isfinite(readings).all(axis=1)])
        if self._waiting_count >= np.clip(self._rounds * len(self._reporting), 1, _MOST_WAITING):
            self._refit(float(time))

    def field(self, start: float, end: float) -> SampledVelocity:
        """Return the latest velocity, in grid units a second."""
        if not self.found:
            return SampledVelocity.uniform(0.0, 0.0)
        return SampledVelocity.uniform(*self._slowness / (self._slowness @ self._slowness) / self._metres)

    def state(self) -> dict[str, Array]:
        """Return all that `restore` needs to go on bit for bit."""
        return {
            "history": self._history.copy(),
            "waiting": np.vstack([np.empty((0, 5)), *self._waiting]),
            "slowness": self._slowness.copy(),
            "progress": np.array([self._rounds, self._weight, self._fitted_at]),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Go back to a state that `state` returned."""
        self._history, self._slowness = np.array(state["history"]), np.array(state["slowness"])
        rounds, self._weight, self._fitted_at = state["progress"].tolist()
        self._rounds = int(rounds)
        self._waiting, self._waiting_count, self._reporting = [], 0, set()
        self._queue(np.array(state["waiting"]))

    def _queue(self, readings: Array) -> None:
        if len(readings):
            self._waiting.append(readings)
            self._waiting_count += len(readings)
            self._reporting.update(readings[:, _SENSOR].tolist())

    def _refit(self, time: float) -> None:
        fresh = np.vstack(self._waiting)
        self._waiting, self._waiting_count, self._reporting = [], 0, set()
        readings = np.vstack([self._history, fresh])
        readings = readings[np.isin(readings[:, _SENSOR], _followed(self._history, fresh))]
        readings = readings[np.argsort(readings[:, _SENSOR], kind="stable")]
        tracks = np.split(readings, np.flatnonzero(np.diff(readings[:, _SENSOR])) + 1)
        intervals = np.array([_usual_interval(track) for track in tracks])
        if np.isinf(intervals).all():
            self._history = readings
            return
        step = float(np.median(intervals[np.isfinite(intervals)]))
        self._history = readings[readings[:, _TIME] > time - _HISTORY * step]
        count = min(round((time - readings[:, _TIME].min()) / step) + 1, _HISTORY)
        self._rounds = int(np.clip(count // 6, _SOONEST, _LATEST))
        times = time - step * np.arange(count)[::-1]
        resampled = np.stack(
            [_resample(track, times, interval) for track, interval in zip(tracks, intervals, strict=True)],
            axis=1,
        )
        places, values = resampled[:2], resampled[2]
        spread = readings[:, _VALUE].std()
        fit = fit_slowness((values - readings[:, _VALUE].mean()) / spread, places) if spread > 0 else None
        if fit is not None:
            self._blend(fit.slowness * step, fit.evidence, np.exp(2 * (self._fitted_at - time) / (fit.span * step)))
            self._fitted_at = time

    def _blend(self, slowness: Array, evidence: float, fading: float) -> None:
        """Average the new fit with the earlier ones by their evidence, unless it tells another story."""
        weight = self._weight * min(fading, 1.0)
        if np.linalg.norm(slowness - self._slowness) < 0.5 * np.linalg.norm(self._slowness):
            self._slowness = (weight * self._slowness + evidence * slowness) / (weight + evidence)
            self._weight = float(weight + evidence)
        elif evidence > weight / 4:
            self._slowness, self._weight = slowness, float(evidence)


def _followed(history: Array, fresh: Array) -> Array:
    """Return the sensors to follow: those followed so far that still report, and new ones to fill up.

    In a large network the new ones crowd round its middle, since only neighbours see the same pattern, and
    thin out further off, where the lags are longer.
    """
    sensors, first = np.unique(fresh[:, _SENSOR], return_index=True)
    known = np.unique(history[:, _SENSOR])
    everyone = np.union1d(known, sensors)
    if everyone.size <= _MOST_SENSORS:
        return everyone
    kept = np.isin(sensors, known)
    places = fresh[first][:, [_X, _Y]]
    distances = np.linalg.norm(places[~kept] - np.median(places, axis=0), axis=1)
    candidates = sensors[~kept][np.argsort(distances, kind="stable")]
    room = min(_MOST_SENSORS - kept.sum(), candidates.size)
    skipped = (candidates.size - room) * np.linspace(0, 1, room) ** 6
    return np.concatenate([sensors[kept], candidates[np.arange(room) + skipped.astype(int)]])


def _usual_interval(track: Array) -> float:
    gaps = np.diff(track[:, _TIME])
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else np.inf


def _resample(track: Array, times: Array, interval: float) -> Array:
    """Return one sensor's x, y and value at `times`, as (3, len(times)). The value is NaN in long gaps."""
    own = track[:, _TIME]
    resampled = np.stack([np.interp(times, own, track[:, column]) for column in (_X, _Y, _VALUE)])
    gaps = np.diff(own, prepend=-np.inf, append=np.inf)[np.searchsorted(own, times)]
    resampled[2, gaps >= _LONGEST_GAP * interval] = np.nan
    return resampled
