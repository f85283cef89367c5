"""Forecasts from full frames, beside pysteps and persistence."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import advectnet
from benchmarks import masks
from benchmarks.measuring import Row, SkippedError, need_data
from benchmarks.peers import external
from benchmarks.scoring import calibration, marked, rms

LEADS = 4
FIRST = 3
"""The first frame to forecast from: pysteps takes its flow from four."""


def measure(data: Path | None) -> Iterator[Row]:
    if not external.available():
        raise SkippedError("it needs `make peers`")
    for name in masks.SEQUENCES:
        frames = masks.load_sequence(need_data(data), name)
        starts, times, ours = range(FIRST, len(frames) - LEADS), frames["time"].values, []
        with advectnet.Run(frames, backend="inline") as run:
            for k in range(starts.stop):
                run.feed(times[k], frames[k])
                if k in starts:
                    ours.append(run.forecast(times[k + 1 : k + 1 + LEADS] - times[k]))
        pysteps = external.pysteps_forecast(frames.values, starts, LEADS)["forecasts"]
        for lead in range(LEADS):
            truth = frames.values[np.add(starts, lead + 1)]
            estimate, uncertainty = (
                np.array([each[field][lead] for each in ours]) for field in ("estimate", "uncertainty")
            )
            errors = np.array([estimate, pysteps[:, lead], frames.values[starts]]) - truth
            common = np.isfinite(errors).all(0)
            coupled, peer, persistence = (rms(error[common]) / float(frames.std()) for error in errors)
            yield {
                "sequence": name.split("_")[0],
                "frames ahead": lead + 1,
                "persistence": persistence,
                "pysteps": peer,
                "`coupled`": coupled,
                "against pysteps": marked(f"{coupled / peer - 1:+.1%}", coupled <= peer),
            } | calibration(errors[0][common], uncertainty[common])
