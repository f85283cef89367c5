"""Forecast with pysteps: `run_pysteps.py IN.npz OUT.npz`. See `external.pysteps_forecast` for the arrays."""

import sys
import time

import numpy as np
from pysteps.extrapolation.semilagrangian import extrapolate
from pysteps.motion.lucaskanade import dense_lucaskanade


def main(source: str, target: str) -> None:
    given = dict(np.load(source))
    frames, history, leads = given["frames"], int(given["history"]), int(given["leads"])
    flows, forecasts = [], []
    began = time.perf_counter()
    for start in given["starts"]:
        flows.append(dense_lucaskanade(frames[max(start + 1 - history, 0) : start + 1]))
        gappy = not np.isfinite(frames[start]).all()
        forecasts.append(extrapolate(frames[start], flows[-1], leads, interp_order=3, allow_nonfinite_values=gappy))
    np.savez(target, forecasts=forecasts, flows=flows, seconds=time.perf_counter() - began)


if __name__ == "__main__":
    main(*sys.argv[1:])
