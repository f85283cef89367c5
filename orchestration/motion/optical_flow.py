"""Motion from the images seen so far, blind to their gaps."""

import warnings

import cv2
import numpy as np

from advectnet.actors.observations import Points
from advectnet.actors.velocity import SampledVelocity
from advectnet.errors import AdvectnetWarning, InputError
from advectnet.kernels.arrays import Array
from advectnet.motion.matching import CELL, Frame, agreement, best_shift, evidence, pool
from advectnet.motion.projection import SplineFlow, fourier_projection

PROJECTIONS = ("stream", "fourier", "none")
Q = dict(keep=3, spacing=16, stiff=120.0, memory=0.6, slow=3.0, passes=((2, 2.0), (2, 1.0), (1, 1.0), (1, 0), (0, 0), (0, 0)), adv=0.0, cm=0.5, cg=3.0, fstiff=1.0)


class OpticalFlow:
    """Estimates a smooth flow from each new image and the last few before it."""

    def __init__(
        self, x: Array, y: Array, *, projection: str = "stream", cell_area: Array | None = None
    ) -> None:
        if projection not in PROJECTIONS:
            raise InputError(f"The projection {projection!r} is unknown; use one of {', '.join(PROJECTIONS)}.")
        self._projection = projection
        self._shape = (y.size, x.size)
        self._reduction = int(np.ceil(np.sqrt(x.size * y.size / 400_000)))
        area = np.broadcast_to(1.0 if cell_area is None else cell_area, self._shape)
        rows, columns = (-(-size // (CELL * self._reduction)) for size in self._shape)
        self._cells = (rows, columns)
        centres_y, centres_x = ((np.arange(count) + 0.5) * CELL for count in self._cells)
        spacing = max(Q["spacing"], CELL * max(self._cells) / 48)
        self._model = SplineFlow(
            centres_x, centres_y, spacing, self._area_at(area, centres_x, centres_y), stream=projection == "stream"
        )
        self._sample_y, self._sample_x = (
            np.linspace(0, size / self._reduction, int(np.ceil(size / self._reduction / 2)) + 1)
            for size in self._shape
        )
        self._sample_area = self._area_at(area, self._sample_x, self._sample_y)
        steps = np.array([(axis[-1] - axis[0]) / (axis.size - 1) if axis.size > 1 else 1.0 for axis in (x, y)])
        self._pixel = steps * self._reduction
        self._x = x[0] - steps[0] / 2 + self._sample_x * self._pixel[0]
        self._y = y[0] - steps[1] / 2 + self._sample_y * self._pixel[1]
        self._frames: list[Frame] = []
        self._evidence = np.zeros((5, rows, columns))
        self._coefficients = self._model.fit(self._evidence, 1.0)
        self._warned = False

    def observe(self, time: float, image: Array | None, points: Points | None) -> None:
        """Take in an image of shape (ny, nx), NaN where not observed. Point readings are not used."""
        if image is None:
            return
        frame = self._frame(time, image)
        if frame is None:
            if not self._warned:
                warnings.warn("An image is empty or featureless, so it shows no motion.", AdvectnetWarning, 2)
            self._warned = True
            return
        earlier = [old for old in self._frames if old.time < time]
        if earlier:
            self._update(frame, earlier)
        self._frames = [frame, *earlier][: Q["keep"]]

    def field(self, start: float, end: float) -> SampledVelocity:
        """Return the latest flow, steady, in grid units a second."""
        flow = self._model.sample(self._coefficients, self._sample_x, self._sample_y, self._sample_area)
        if self._projection == "fourier":
            flux = (flow * self._sample_area)[:, :-1, :-1]
            flux = fourier_projection(flux, self._sample_x[1], self._sample_y[1])
            flow = np.pad(flux, ((0, 0), (0, 1), (0, 1)), mode="wrap") / self._sample_area
        u, v = flow[:, None] * self._pixel[:, None, None, None]
        return SampledVelocity(self._x, self._y, np.zeros(1), u, v)

    def state(self) -> dict[str, Array]:
        """Return all that `restore` needs to go on bit for bit."""
        return {
            "frames": np.array([frame.data for frame in self._frames], np.float32),
            "labels": np.array([(frame.time, frame.mean, frame.spread) for frame in self._frames], float),
            "evidence": self._evidence.copy(),
            "coefficients": self._coefficients.copy(),
            "warned": np.array([self._warned]),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Go back to a state that `state` returned."""
        self._frames = [
            Frame(time, mean, spread, np.array(data))
            for (time, mean, spread), data in zip(state["labels"].tolist(), state["frames"], strict=True)
        ]
        self._evidence, self._coefficients = np.array(state["evidence"]), np.array(state["coefficients"])
        self._warned = bool(state["warned"][0])

    def _area_at(self, area: Array, x: Array, y: Array) -> Array:
        pixels_y, pixels_x = ((np.arange(size) + 0.5) / self._reduction for size in self._shape)
        relative = (area / area.mean())[None]
        return np.maximum(SampledVelocity(pixels_x, pixels_y, np.zeros(1), relative, relative)(x, y, 0)[0], 0.05)

    def _frame(self, time: float, image: Array) -> Frame | None:
        seen = np.isfinite(image)
        values = image[seen].astype(float)
        if values.size == 0 or values.min() == values.max():
            return None
        mean, spread = float(values.mean()), float(values.std())
        data = np.zeros((2, *(count * CELL * self._reduction for count in self._cells)), np.float32)
        inside = data[:, : image.shape[0], : image.shape[1]]
        inside[0][seen], inside[1] = (values - mean) / spread, seen
        return Frame(float(time), mean, spread, np.stack([pool(part, self._reduction) for part in data]))

    def _update(self, frame: Frame, earlier: list[Frame]) -> None:
        interval = frame.time - earlier[0].time
        flow = self._model.at_points(self._coefficients)
        remembered = Q["memory"] * self._evidence
        if Q["adv"]:
            r, c = np.indices(self._cells)
            d = flow * interval / CELL * Q["adv"]
            remembered = np.stack([cv2.remap(e, (c - d[0]).astype("f"), (r - d[1]).astype("f"), 1, borderMode=1) for e in remembered.astype("f")]).astype(float)
        shift = np.broadcast_to(best_shift(frame, earlier[0])[:, None, None], flow.shape)
        if not self._evidence.any() or (
            shift.any() and agreement(frame, earlier[0], shift) > agreement(frame, earlier[0], flow) + 0.3 > -np.inf
        ):
            flow, remembered = shift, 0 * remembered
        for level, width in Q["passes"]:
            speed = float(np.sqrt((flow**2).sum(0).mean())) + Q["slow"] / interval
            total = remembered * Q["cm"] ** level + evidence(frame, earlier, flow, level, width) * Q["cg"] ** level
            self._coefficients = self._model.fit(total, Q["stiff"] * 16 / speed**2)
            flow = self._model.at_points(self._coefficients)
        self._evidence = total
