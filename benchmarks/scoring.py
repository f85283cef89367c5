"""Scores that the accuracy benchmarks share."""

import numpy as np

from benchmarks.measuring import Row


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def calibration(error: np.ndarray, uncertainty: np.ndarray) -> Row:
    """Return the two calibration figures, in bold where they miss their targets."""
    within, ratio = np.mean(np.abs(error) <= 2 * uncertainty), rms(uncertainty) / rms(error)
    return {
        "within 2 sigma": marked(f"{within:.1%}", 0.9 <= within <= 0.99),
        "uncertainty / RMSE": marked(f"{ratio:.2f}", 1 / 1.5 <= ratio <= 1.5),
    }


def marked(text: str, met: bool) -> str:
    return text if met else f"**{text}**"
