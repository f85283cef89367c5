"""The update of the `coupled` filter at an observation time, as one block sees it.

It takes three rounds of sums over nearby blocks. Each starts with a `gather_*` step, goes on with `hop`s, and
is used by the step after it:

1. the estimate and where the observations are: to fade the small scales, and to know how crowded the data are;
2. the information on Z, pooled in cells: to update the large scales;
3. the innovations that are left: to spread them at the small scales, and fit the detail.
"""

from functools import cache

import numpy as np
from scipy import ndimage

from advectnet.actors.filters.carried import CarriedFields
from advectnet.actors.filters.sightings import sightings
from advectnet.actors.observations import Observations
from advectnet.actors.relay import Lattice, Relay
from advectnet.kernels import columns, scales
from advectnet.kernels.arrays import Array
from advectnet.kernels.lanes import aligned
from advectnet.kernels.regrid import resample
from advectnet.kernels.scales import Rest
from advectnet.kernels.waves import Waves

TAPER_REACH = 2
"""Cells over which information is summed, each way."""


class CoupledFilter(CarriedFields):
    """During an update, `estimate`, `rest` (w) and `large` (the diagonal of Z Z^T) are nodal working copies."""

    def hop(self, axis: int) -> dict[int, Array]:
        self.relay.take(self.information)
        return self.relay.hop(axis)

    def _gathered(self) -> Array:
        self.relay.take(self.information)
        return self.relay.result()

    def _gather_raster(self, reach: int, *rasters: Array) -> None:
        self.relay = Relay(Lattice(self.patch, self.mesh.pixels, 1, reach), np.array(rasters))

    def _to_nodes(self, raster: Array) -> Array:
        """Interpolate a raster on the present relay's padded lattice to the block's nodes."""
        own, padded = self.relay.lattice.own, self.relay.lattice.padded
        across, up = (_weights(self.mesh.pixels, self.mesh.basis.key, *pair) for pair in zip(own, padded, strict=True))
        return up @ np.ascontiguousarray((across @ raster.T).T)

    def gather_estimate(self, seen: Observations, level: float, reach: int) -> None:
        self.residual, self.level, self.seen = None, level, sightings(self.patch, seen)
        self.estimate, self.rest, self.large = self.read()
        anomaly = resample(self.estimate - level, self.mesh.basis.interpolation(self.mesh.pixel_centres))
        self.shape = anomaly.shape
        self.count = sum((each.on_raster(each.seen * 1.0, self.shape) for each in self.seen.values()), 0 * anomaly)
        self._gather_raster(reach, anomaly, np.ones(self.shape), np.minimum(self.count, 1))

    def band_products(self) -> Array:
        """Return the sums, over the observed pixels, of all products of the estimate's bands and the innovation."""
        anomaly, present, self.occupied = self._gathered()
        present = np.rint(present)  # messages may be quantised
        self.inner = self.relay.lattice.inner
        self.means = scales.low_passes(anomaly * present, present)
        seen = self.count > 0
        innovation = sum(
            (e.on_raster(e.innovation(self.estimate), self.shape) for e in self.seen.values()), 0 * self.count
        )
        rows = np.array(
            [
                *(each[self.inner][seen] for each in (anomaly, *self.means)),
                innovation[seen] / self.count[seen],
            ]
        )
        rows[:-2] -= rows[1:-1]
        return rows @ rows.T

    def fade(self, keep: Array) -> None:
        """Multiply each band of the estimate's anomaly by its entry of `keep`."""
        if keep[0] < 1:
            smoother = np.tensordot(np.diff(keep), self.means, 1)
            self.estimate += (keep[0] - 1) * (self.estimate - self.level) + self._to_nodes(smoother)
        self.means = []

    def innovations(self, stride: int) -> dict[str, Array]:
        """Return by kind y - H c, w, Z's variance and the stated noise variance; of every `stride`-th row of a grid."""
        result = {}
        for kind, each in self.seen.items():
            variances = (each.predict(field, positive=True) for field in (self.rest, self.large))
            stack = np.broadcast_arrays(each.value - each.predict(self.estimate), *variances, each.noise(np.nan))
            first = self.patch.rows.start * len(each.value) // self.patch.shape[0]
            result[kind] = np.array([a if kind == "points" else a[-first % stride :: stride] for a in stack])
        return result

    def grow(self, rest: Rest, keep: float, waves: Waves | None) -> None:
        """Add the model error of the last interval."""
        self.spectrum, self.rest = rest, rest.grown(self.rest)
        if waves is not None:
            self.add_waves(keep, waves)

    def finish(self) -> None:
        columns.write_fields(self.fields, self.mesh.side, self.estimate, self.rest)
        del self.estimate, self.rest, self.large, self.relay, self.seen

    def gather_information(self, noise: dict[str, float], cell: int) -> None:
        """Sum Z^T H^T W H Z and Z^T H^T W (y - H c) in cells of `cell` elements a side.

        Observations within one correlation length of the small scales share that error, so W counts each small
        scale's variance as many times as there are such observations.
        """
        self.noise, self.cell = noise, cell
        self.raster_rest = resample(self.rest, self.mesh.basis.blend(self.mesh.pixel_centres))
        self.finer = [np.zeros(self.shape)]  # the variance, so counted, of all scales below each
        for length, part in zip(self.spectrum.lengths, self.spectrum.divide(self.raster_rest), strict=True):
            self.finer.append(self.finer[-1] + part * np.maximum(scales.smooth(self.occupied, length)[self.inner], 1))
        crowded = self.finer.pop() * np.maximum(self.count, 1)

        lattice = Lattice(self.patch, 1, cell, TAPER_REACH + 1)
        across, up = (
            np.asarray(s) // cell - own.start
            for s, own in zip((self.patch.columns, self.patch.rows), lattice.own, strict=True)
        )
        cells = np.add.outer(up * len(lattice.own[0]), across).ravel()
        count = self.fields.shape[-1]
        total = aligned(cells[-1] + 1, count, count)
        state = self.fields.reshape(-1, *self.fields.shape[2:])
        for kind, each in self.seen.items():
            weight = each.seen / (each.noise(noise[kind]) + each.from_raster(crowded))
            element, *arrays = each.groups(weight, each.innovation(self.estimate))
            columns.add_information(total, state, element, cells[element], *arrays)
        triangle = total.reshape(len(total), -1).T[_triangle(count)[0]]
        self.relay = Relay(lattice, triangle.reshape(-1, len(lattice.own[1]), len(lattice.own[0])))

    def update_columns(self, width: float) -> None:
        """Update the estimate and Z from the information within a Gaussian taper `width` cells wide."""
        information, lattice = self._gathered(), self.relay.lattice
        taper = np.exp(-0.5 * (np.arange(-TAPER_REACH, TAPER_REACH + 1) / width) ** 2)
        places = []
        for axis, (span, padded) in enumerate(zip((self.patch.columns, self.patch.rows), lattice.padded, strict=True)):
            place = np.clip((np.asarray(span) + 0.5) / self.cell - 0.5, padded.start, padded.stop - 1) - padded.start
            needed = np.arange(int(place[0]), int(np.ceil(place[-1])) + 1)
            information = ndimage.correlate1d(information, taper, 2 - axis, mode="constant").take(needed, 2 - axis)
            places.append(place - needed[0])
        count = self.fields.shape[-1]
        matrices = columns.transforms(np.moveaxis(information, 0, -1).take(_triangle(count)[1], -1))
        columns.write_fields(self.fields, self.mesh.side, self.estimate, self.rest)
        self.in_threads(
            lambda rows: columns.transform(self.fields[rows], matrices, places[1][rows], places[0]),
            self.strips,
        )
        self.estimate = self.read()[0]

    def gather_innovations(self) -> None:
        precision, weighted = np.zeros((2, *self.shape))
        for kind, each in self.seen.items():
            noise = each.noise(self.noise[kind])
            precision += each.on_raster(each.seen / noise, self.shape)
            weighted += each.on_raster(each.innovation(self.estimate) / noise, self.shape)
        innovation = weighted / np.where(precision > 0, precision, 1)
        weights = (precision / (1 + precision * finer) for finer in self.finer)
        self._gather_raster(self.spectrum.reach + scales.INTERPOLATION_REACH, innovation, self.raster_rest, *weights)

    def update_rest(self) -> None:
        """Spread the innovations that are left, and fit each observation."""
        gathered = self._gathered()
        increment, left = self.spectrum.spread(gathered[0], gathered[1], gathered[2:])
        self.estimate += self._to_nodes(increment)
        self.rest *= np.exp(np.minimum(self._to_nodes(np.log(left)), 0))  # in logarithms, to stay positive
        for kind, each in self.seen.items():
            each.fit(self.estimate, self.rest, self.noise[kind])


@cache
def _triangle(count: int) -> tuple[Array, Array]:
    """Return where a symmetric matrix's lower triangle lies in it, flattened, and where it lies in the triangle."""
    rows, across = np.tril_indices(count)
    square = np.empty((count, count), np.intp)
    square[rows, across] = square[across, rows] = np.arange(len(rows))
    return rows * count + across, square


@cache
def _weights(pixels: int, nodes: tuple[float, ...], own: range, padded: range) -> Array:
    starts = np.arange(own.start, own.stop, pixels) - padded.start
    return scales.cubic_weights(np.add.outer(starts, (np.array(nodes) + 1) / 2 * pixels - 0.5).ravel(), len(padded))
