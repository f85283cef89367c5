"""Simple kriging of point sensors, with an exponential covariance.

`readings` is (time, sensors) with NaN where missing; `sites` and `targets` are (count, 2), in metres. The
result is (time, targets). `nugget` is the variance of the noise over that of the field.
"""

import numpy as np
from scipy.spatial.distance import cdist


def krige_instants(
    readings: np.ndarray,
    sites: np.ndarray,
    targets: np.ndarray,
    length: float = 3000.0,
    nugget: float = 0.003,
) -> np.ndarray:
    """Estimate each instant from that instant's readings alone."""
    return krige_moving_frame(readings, sites, targets, (0.0, 0.0), lags=(0,), length=length, nugget=nugget)


def krige_moving_frame(
    readings: np.ndarray,
    sites: np.ndarray,
    targets: np.ndarray,
    velocity: tuple[float, float],
    lags: tuple[int, ...] = tuple(range(0, 41, 2)),
    length: float = 1000.0,
    nugget: float = 0.1,
) -> np.ndarray:
    """Estimate each instant from the readings `lags` samples ago, each moved on to where its air now is.

    `velocity` is in metres a sample. The mean is that of the readings so far.
    """
    places = np.vstack([sites + lag * np.asarray(velocity) for lag in lags])
    among = np.exp(-cdist(places, places) / length) + nugget * np.eye(len(places))
    towards = np.exp(-cdist(places, targets) / length)
    padded = np.vstack([np.full((max(lags), len(sites)), np.nan), readings])
    means = np.nansum(readings, axis=1).cumsum() / np.maximum(np.isfinite(readings).sum(axis=1).cumsum(), 1)
    estimates = np.empty((len(readings), len(targets)))
    solved_for, weights = None, None
    for index, mean in enumerate(means):
        values = padded[index + max(lags) - np.array(lags)].ravel()
        seen = np.isfinite(values)
        if not np.array_equal(seen, solved_for):
            solved_for, weights = seen, np.linalg.solve(among[np.ix_(seen, seen)], towards[seen])
        estimates[index] = mean + (values[seen] - mean) @ weights
    return estimates
