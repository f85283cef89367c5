"""What a pair of gappy images says about the motion between them."""

import cv2
import numpy as np
from scipy import fft

from advectnet.kernels.arrays import Array

LEVELS = 3
CELL = 2 ** (LEVELS - 1)
P = dict(sig=0.7, sparse=0.6, off=0.3, hp=0.0, hpk=1.0, win=8.0, floor=0.05, gfl=0.1, old=1.0, pw=0.25)


def blur(values: Array, width: float) -> Array:
    """Return a Gaussian blur that counts what lies beyond the edges as zero."""
    size = 2 * int(3 * width + 0.5) + 1
    return cv2.GaussianBlur(values, (size, size), width, borderType=cv2.BORDER_CONSTANT)


def pool(values: Array, factor: int) -> Array:
    """Return the means of square blocks, first padding with zeros to whole blocks."""
    if factor == 1:
        return values
    rows, columns = (-(-size // factor) for size in values.shape)
    extra = (0, rows * factor - values.shape[0], 0, columns * factor - values.shape[1])
    if any(extra):
        values = cv2.copyMakeBorder(values, *extra, cv2.BORDER_CONSTANT)
    return cv2.resize(values, (columns, rows), interpolation=cv2.INTER_AREA)


def _slopes(values: Array) -> tuple[Array, Array]:
    return (
        cv2.Sobel(values, -1, 1, 0, ksize=1, scale=0.5, borderType=cv2.BORDER_REPLICATE),
        cv2.Sobel(values, -1, 0, 1, ksize=1, scale=0.5, borderType=cv2.BORDER_REPLICATE),
    )


class Frame:
    """An image at a few resolutions, each with its slopes and a trust between 0 and 1.

    `data` has shape (2, ny, nx): the sum of the standardised values seen in each pixel and the share of the
    pixel seen. The values were standardised by `mean` and `spread`.
    """

    def __init__(self, time: float, mean: float, spread: float, data: Array) -> None:
        self.time, self.mean, self.spread, self.data = time, mean, spread, data
        self.levels = [self._level(2**level) for level in range(LEVELS)]

    def _level(self, factor: int) -> Array:
        total, seen = (pool(part, factor) for part in self.data)
        # How densely the neighbours of a seen pixel are seen: near 1 for wide gaps, low for speckle.
        around = cv2.blur(seen, (5, 5)) * 25 - seen
        density = max(float((around * seen).sum() / seen.sum()) / 24, 0.02 / factor**2)
        width = max(P["sig"], P["sparse"] / (factor * density**0.5))
        cover = blur(seen, width) + 1e-6 * density
        value = blur(total, width) / cover
        # Beside a gap the blur is lopsided: it shows the image a little way off, and would stay with the gap.
        cover_x, cover_y = _slopes(cover)
        offset = (cover_x**2 + cover_y**2) * (width / P["off"] / cover) ** 2
        trust = np.clip(cover / density * 1.5 - 0.5, 0, 1) / (1 + offset)
        trust[[0, -1]] = trust[:, [0, -1]] = 0
        return cv2.merge([value, *_slopes(value), trust])


def _warp(image: Array, shift: Array) -> Array:
    rows, columns = image.shape[:2]
    x = shift[0] + np.arange(columns, dtype=np.float32)
    y = shift[1] + np.arange(rows, dtype=np.float32)[:, None]
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_CONSTANT)


def _align(new: Frame, old: Frame, flow: Array, level: int) -> tuple[Array, Array, Array, Array]:
    """Carry both frames to the time between them; return their difference, mean slopes and joint trust."""
    size = new.levels[level].shape[1::-1]
    half = (flow * ((new.time - old.time) / 2 / 2**level)).astype(np.float32)
    shift = np.stack([cv2.resize(part, size, interpolation=cv2.INTER_LINEAR) for part in half])
    after, before = cv2.split(_warp(new.levels[level], shift)), cv2.split(_warp(old.levels[level], -shift))
    spread = max(new.spread, old.spread)
    gain_new, gain_old = new.spread / spread, old.spread / spread
    difference = gain_new * after[0] - gain_old * before[0] + (new.mean - old.mean) / spread
    slope_x, slope_y = (cv2.addWeighted(after[k], gain_new / 2, before[k], gain_old / 2, 0) for k in (1, 2))
    return difference, slope_x, slope_y, after[3] * before[3]


def evidence(new: Frame, earlier: list[Frame], flow: Array, level: int, width: float) -> Array:
    """Return the evidence (see `projection`) on each cell, linearised about `flow`.

    `flow` has shape (2, cells in y, cells in x), in pixels a second. `earlier` starts with the latest frame;
    an older one speaks only where the later ones could not. `width` is a further blur in the level's pixels,
    which widens the reach. It comes after the alignment and uses the joint trust for both frames, so that
    gaps leave no mark on the difference.
    """
    total = np.zeros((5, *flow.shape[1:]))
    factor = CELL // 2**level
    wanted = new.levels[level][..., 3]
    unanswered = np.ones_like(wanted)
    for old in earlier:
        *parts, trust = _align(new, old, flow, level)
        share = trust * unanswered
        unanswered = unanswered - P["old"] * share
        if share.sum() < 1:
            continue
        if width:
            cover = blur(trust, width) + 1e-6
            parts = [blur(part * trust, width) / cover for part in parts]
        if P["hp"]:
            w = P["hp"] * max(width, 1)
            cover = blur(trust, w) + 1e-6
            parts = [part - P["hpk"] * blur(part * trust, w) / cover for part in parts]
        difference, slope_x, slope_y = parts
        weighted_x, weighted_y = share * slope_x, share * slope_y
        products = [weighted_x * slope_x, weighted_x * slope_y, weighted_y * slope_y]
        products += [weighted_x * difference, weighted_y * difference, share * difference**2, share]
        xx, xy, yy, xd, yd, misfit, cover = (pool(part, factor) for part in products)
        # Each cell is weighted by its own misfit, so growth, decay and outliers count for little.
        misfit = misfit + P["gfl"] * (xx + yy)
        floor = P["floor"] * float(misfit.sum() / cover.sum()) + 1e-8
        variance = blur(misfit, P["win"] / CELL) / (blur(cover, P["win"] / CELL) + 1e-6) + floor
        variance = variance ** P["pw"] * (floor / P["floor"]) ** (1 - P["pw"])
        weight = factor**2 / (1 + width**2) / variance.astype(float)
        rate = (new.time - old.time) / 2**level
        total[:3] += weight * rate**2 * np.stack([xx, xy, yy])
        total[3:] -= weight * rate * np.stack([xd, yd])
        if cover.sum() * factor**2 > 0.8 * wanted.sum() and P["old"] == 1:
            break
    total[3:] += total[:2] * flow[0] + total[1:3] * flow[1]
    return total


def agreement(new: Frame, old: Frame, flow: Array) -> float:
    """Return how well `flow` carries one frame on to the other: minus the log of the relative misfit."""
    difference, slope_x, slope_y, trust = _align(new, old, flow, 1)
    if trust.sum() < 8:
        return -np.inf
    difference = difference - np.average(difference, weights=trust)
    return -float(np.log(np.average(difference**2, weights=trust) + 1e-9))


def best_shift(new: Frame, old: Frame) -> Array:
    """Return the uniform flow, in pixels a second, under which the frames' detail correlates best."""
    level = LEVELS - 1 if min(new.data.shape[1:]) >= 96 else 1 if min(new.data.shape[1:]) >= 48 else 0
    shape = new.levels[level].shape[:2]
    reach = [size // 3 for size in shape]
    padded = [fft.next_fast_len(size + extra, real=True) for size, extra in zip(shape, reach, strict=True)]
    spectra = []
    for frame in (new, old):
        value, _, _, trust = cv2.split(frame.levels[level])
        cover = blur(trust, 3) + 1e-6
        detail = value - blur(value * trust, 3) / cover
        energy = blur(detail**2 * trust, 3) / cover
        detail /= np.sqrt(energy + 0.2 * energy.mean() + 1e-8)
        spectra.append(fft.rfft2(np.stack([trust * detail, trust * detail**2, trust]).astype(float), padded))
    sums = fft.irfft2(spectra[0][[0, 1, 2, 2]] * spectra[1][[0, 2, 1, 2]].conj(), padded)
    rows, columns = (np.arange(-extra, extra + 1) for extra in reach)
    cross, first, second, overlap = sums[:, rows[:, None], columns]
    correlation = cross / np.sqrt(np.maximum(first, 1e-3) * np.maximum(second, 1e-3))
    # Chance alone gives a high correlation on a small overlap.
    distance = np.hypot(rows[:, None] / shape[0], columns / shape[1])
    score = correlation - 5 / np.sqrt(np.maximum(overlap, 1e-3)) - 0.3 * distance
    row, column = np.unravel_index(score.argmax(), score.shape)
    if score[row, column] <= 0:
        return np.zeros(2)
    return np.array([columns[column], rows[row]]) * 2**level / (new.time - old.time)
