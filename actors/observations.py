"""What is observed at one instant."""

from dataclasses import dataclass, fields

from advectnet.kernels.arrays import Array


@dataclass(frozen=True)
class Points:
    """Readings of point sensors at one instant, in grid coordinates. Every array has one entry a reading.

    `sensor` numbers the instruments, the same all through a run. `noise` is a standard deviation, NaN where
    the run's own figure applies.
    """

    x: Array
    y: Array
    value: Array
    sensor: Array
    noise: Array

    def __len__(self) -> int:
        return self.value.size

    def select(self, which: Array) -> "Points":
        """Return the readings picked by a mask or by indices."""
        return Points(*(getattr(self, field.name)[which] for field in fields(self)))
