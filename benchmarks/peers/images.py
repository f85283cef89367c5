"""Simple ways to fill the gaps in a sequence of images."""

import numpy as np
from scipy import ndimage

WIDTHS = (1, 2, 4, 8, 16)


def _smooth(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the numerator and the denominator of the normalised convolution."""
    both = np.stack([np.where(seen, values, 0.0), seen.astype(float)])
    total, cover = sum(ndimage.gaussian_filter(both, (0, width, width)) / width**2 for width in WIDTHS)
    return total, cover


def inpaint(frame: np.ndarray, fallback: float = np.nan) -> np.ndarray:
    """Fill the NaNs of one frame by normalised convolution, with Gaussians weighted by 1 / width^2.

    Beyond the reach of the widest Gaussian the frame's mean is used, and for an empty frame `fallback`.
    """
    seen = np.isfinite(frame)
    if not seen.any():
        return np.full(frame.shape, fallback)
    mean = frame[seen].mean()
    total, cover = _smooth(frame - mean, seen)
    return np.where(seen, frame, mean + total / (cover + 1e-9))


def advect(frame: np.ndarray, displacement: np.ndarray) -> np.ndarray:
    """Take one cubic semi-Lagrangian step. `displacement` is (2, ny, nx): x and y, in pixels.

    The departure point is found by the midpoint rule, and what flows in has the value at the edge.
    """
    arrival = np.indices(frame.shape, dtype=float)
    step = displacement[::-1]
    middle = arrival - step / 2
    step = np.stack([ndimage.map_coordinates(part, middle, order=1, mode="nearest") for part in step])
    return ndimage.map_coordinates(frame, arrival - step, order=3, mode="nearest")


def advect_overwrite_spread(frames: np.ndarray, displacements: np.ndarray, fade: float = 0.003) -> np.ndarray:
    """Carry the estimate on, overwrite the pixels seen, and spread their innovation into the gaps.

    `frames` is (time, ny, nx) with NaN in the gaps, and `displacements[k]` leads from frame k - 1 to frame k.
    The innovation dies away where the weight of the pixels seen falls below `fade`, which scores better than
    spreading it without limit.
    """
    estimates = [inpaint(frames[0])]
    for frame, displacement in zip(frames[1:], displacements[1:], strict=True):
        if np.isnan(estimates[-1]).all():
            estimates.append(inpaint(frame))
            continue
        forecast = advect(estimates[-1], displacement)
        seen = np.isfinite(frame)
        total, cover = _smooth(frame - forecast, seen)
        estimates.append(np.where(seen, frame, forecast + total / (cover + fade)))
    return np.stack(estimates)
