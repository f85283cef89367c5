"""A block's observations of each kind, behind one interface for the `coupled` update."""

from abc import ABC, abstractmethod
from functools import cache

import numpy as np

from advectnet.actors.observations import Observations, Points
from advectnet.kernels import columns
from advectnet.kernels.arrays import Array
from advectnet.kernels.mesh import Mesh, Patch
from advectnet.kernels.regrid import by_element, nodes_of, point_rows, resample
from advectnet.kernels.scales import Q


class Sightings(ABC):
    """`value` has an entry for each place; `seen` marks those observed, and `pixel` indexes the raster by them."""

    value: Array
    seen: Array
    pixel: Array

    @abstractmethod
    def predict(self, field: Array, *, positive: bool = False) -> Array:
        """Evaluate a nodal array at the places; with `positive`, so that a variance stays so."""

    def innovation(self, estimate: Array) -> Array:
        """Return y - H c, zero where nothing is observed."""
        return np.where(self.seen, self.value - self.predict(estimate), 0.0)

    def noise(self, default: float) -> Array | float:
        """Return the noise variance."""
        return default

    def on_raster(self, values: Array, shape: tuple[int, int]) -> Array:
        """Add up values, which are zero where nothing is observed, in their pixels."""
        return np.bincount(self.pixel.ravel(), values.ravel(), shape[0] * shape[1]).reshape(shape)

    def from_raster(self, raster: Array) -> Array:
        return raster.take(self.pixel)

    @abstractmethod
    def groups(self, weight: Array, innovation: Array) -> tuple[Array, Array, Array, Array]:
        """Return the element, H, weight and innovation of each group, as `columns.add_information` takes them."""

    @abstractmethod
    def fit(self, estimate: Array, rest: Array, noise: float) -> None:
        """Fit the fine detail with the variance w alone, changing both nodal arrays."""


class Gridded(Sightings):
    """Values at the same places `within` [-1, 1] of every element."""

    def __init__(self, patch: Patch, value: Array, within: Array) -> None:
        self.mesh, self.value, self.seen, self.count = patch.mesh, value, np.isfinite(value), len(within)
        self.h, self.blend, self.inverse, self.nearest = _matrices(patch.mesh, tuple(within))

    def predict(self, field: Array, *, positive: bool = False) -> Array:
        return resample(field, self.blend if positive else self.h)

    def groups(self, weight: Array, innovation: Array) -> tuple[Array, Array, Array, Array]:
        weight, innovation = (by_element(a, self.count).reshape(-1, self.count**2) for a in (weight, innovation))
        return np.arange(len(weight)), np.kron(self.h, self.h)[None], weight, innovation

    def fit(self, estimate: Array, rest: Array, noise: float) -> None:
        variance = self.predict(rest, positive=True)
        estimate += resample(variance / (variance + noise) * self.innovation(estimate), self.inverse)
        rest /= 1 + rest * resample(self.seen / noise, self.nearest)


class Image(Gridded):
    def __init__(self, patch: Patch, value: Array) -> None:
        super().__init__(patch, value, patch.mesh.pixel_centres)

    def on_raster(self, values: Array, shape: tuple[int, int]) -> Array:
        return values

    def from_raster(self, raster: Array) -> Array:
        return raster


class Nodal(Gridded):
    def __init__(self, patch: Patch, value: Array) -> None:
        mesh = patch.mesh
        super().__init__(patch, value, mesh.basis.nodes)
        own = _pixel_within(mesh, mesh.basis.nodes)
        rows, across = (np.add.outer(np.arange(count) * mesh.pixels, own).ravel() for count in patch.shape)
        self.pixel = np.add.outer(rows * patch.shape[1] * mesh.pixels, across)

    def predict(self, field: Array, *, positive: bool = False) -> Array:
        return field


class Scattered(Sightings):
    def __init__(self, patch: Patch, points: Points) -> None:
        mesh, self.points = patch.mesh, points
        self.value, self.seen = np.array(points.value), np.ones(len(points), bool)
        self.element, self.h = point_rows(patch, points.x, points.y)
        self.blend = point_rows(patch, points.x, points.y, positive=True)[1]
        row, column = np.divmod(self.element, patch.shape[1])
        self.nodes = nodes_of(patch, self.element)
        across, up = (_pixel_within(mesh, mesh.locate(axis, at)[1]) for axis, at in enumerate((points.x, points.y)))
        self.pixel = (row * mesh.pixels + up) * patch.shape[1] * mesh.pixels + column * mesh.pixels + across

    def predict(self, field: Array, *, positive: bool = False) -> Array:
        return ((self.blend if positive else self.h) * field.take(self.nodes)).sum(1)

    def noise(self, default: float) -> Array:
        return np.where(np.isnan(self.points.noise), default, self.points.noise**2)

    def groups(self, weight: Array, innovation: Array) -> tuple[Array, Array, Array, Array]:
        return (
            self.element,
            self.h.reshape(len(self.h), 1, -1),
            weight.reshape(-1, 1),
            innovation.reshape(-1, 1),
        )

    def fit(self, estimate: Array, rest: Array, noise: float) -> None:
        columns.fit_points(estimate.ravel(), rest.ravel(), self.nodes, self.h, self.value, self.noise(noise))


def sightings(patch: Patch, seen: Observations) -> dict[str, Sightings]:
    """Return the kinds that are present, under the names of `Observations.parts`."""
    found: dict[str, Sightings] = {}
    if seen.image is not None:
        found["image"] = Image(patch, seen.image)
    if seen.nodal is not None:
        found["nodal"] = Nodal(patch, seen.nodal)
    if seen.points:
        found["points"] = Scattered(patch, seen.points)
    return found


def _pixel_within(mesh: Mesh, within: Array) -> Array:
    return np.minimum((within + 1) / 2 * mesh.pixels, mesh.pixels - 1).astype(np.intp)


@cache
def _matrices(mesh: Mesh, within: tuple[float, ...]) -> tuple[Array, Array, Array, Array]:
    """Return, along one axis: H, its positive stand-in, its inverse, and the place nearest to each node."""
    places = np.array(within)
    h = mesh.basis.interpolation(places)
    nearest = np.eye(len(places))[np.abs(np.subtract.outer(mesh.basis.nodes, places)).argmin(1)]
    inverse = np.linalg.pinv(h)
    if Q.get("eps"):
        inverse = nearest + (inverse - nearest) * (1 - Q["eps"])
    return h, mesh.basis.blend(places), inverse, nearest
