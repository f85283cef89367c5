"""Simulated faults of sensors: dropped readings, drift, and stuck values."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from advectnet.actors.observations import Points
from advectnet.settings import SensorFault


class SensorFaults:
    """Chance depends on the seed, the sensor's id and the time alone. `stuck` holds the values that are stuck."""

    def __init__(self, faults: Sequence[SensorFault], seed: int) -> None:
        self.faults, self.seed = faults, seed
        self.stuck: dict[str, float] = {}

    def apply(self, time: float, points: Points, ids: Sequence[str]) -> Points:
        """Return the readings as faulty sensors would report them, NaN where they do not."""
        if not self.faults:
            return points
        names, value = [ids[sensor] for sensor in points.sensor], points.value.copy()
        for number, fault in enumerate(self.faults):
            if not fault.covers(time):
                continue
            moment = repr(time) if fault.kind == "drop" else ""  # drops come and go; the others pick sensors for good
            for k, name in enumerate(names):
                if (fault.sensors is not None and name not in fault.sensors) or self._chance(
                    number, name, moment
                ) >= fault.share:
                    continue
                if fault.kind == "drop":
                    value[k] = np.nan
                elif fault.kind == "drift":
                    value[k] += fault.rate * (time - fault.start)
                elif np.isfinite(value[k]):
                    value[k] = self.stuck.setdefault(f"{number}:{name}", float(value[k]))
        return replace(points, value=value)

    def _chance(self, number: int, name: str, moment: str) -> float:
        return np.random.default_rng(
            [self.seed, number, zlib.crc32(name.encode()), zlib.crc32(moment.encode())]
        ).random()
