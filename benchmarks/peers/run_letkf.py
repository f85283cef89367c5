"""Tune and run DAPPER's LETKF: `run_letkf.py IN.npz OUT.npz`. See `external.dapper_letkf` for the arrays.

The loop is that of `dapper.da_methods.LETKF`, round DAPPER's own analysis, tapers and inflation. It leaves
out the diagnostics and reuses the tapers, so that the time is that of the filter alone.
"""

import itertools
import sys
import time

import numpy as np
from dapper.da_methods.ensemble import local_analyses, post_process
from dapper.tools.localization import inds_and_coeffs, pairwise_distances
from dapper.tools.matrices import CovMat
from scipy import sparse


def matrix(given: dict, name: str) -> sparse.csr_array:
    parts = tuple(given[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
    return sparse.csr_array(parts, shape=(len(parts[2]) - 1, len(given["prior_mean"])))


def localise(given: dict, radius: float, seen: np.ndarray) -> tuple[list, object]:
    """Return the batches of states analysed together, which fill square boxes, and the taper of a batch."""
    coordinates, width = given["coordinates"], given["box"] * radius
    _, box = np.unique((coordinates - coordinates.min(axis=0)) // width, axis=0, return_inverse=True)
    batches = [np.flatnonzero(box == number) for number in range(box.max() + 1)]
    centres = np.array([coordinates[batch].mean(axis=0) for batch in batches])
    distances = pairwise_distances(centres, given["sensor_coordinates"][seen], tuple(given["periods"]))
    tapers = {batch[0]: inds_and_coeffs(row, radius, tag="GC") for batch, row in zip(batches, distances, strict=True)}
    return batches, lambda batch: tapers[batch[0]]


def run(given: dict, size: int, inflation: float, radius: float) -> dict:
    model, observation = matrix(given, "model"), matrix(given, "observation")
    random = np.random.default_rng(0)

    def draw(root: np.ndarray) -> np.ndarray:
        weights = random.standard_normal((root.shape[1], size))
        return root @ (weights - weights.mean(axis=1, keepdims=True))

    began = time.perf_counter()
    members = given["prior_mean"][:, None] + draw(given["prior_root"])
    estimates, spreads, localised_for = [], [], None
    for readings, forcing in zip(given["readings"], given["forcing"], strict=True):
        for _ in range(given["steps"]):
            inner = members + model @ (members + model @ members / 4) / 3
            members = members + model @ (members + model @ inner / 2)
        members += forcing[:, None] + draw(given["model_error_root"])
        seen = np.isfinite(readings)
        if seen.any():
            if not np.array_equal(seen, localised_for):
                localised_for, (batches, taper) = seen, localise(given, radius, seen)
                noise = CovMat(given["noise"][seen] ** 2, "diag")
            predicted = (observation @ members)[seen].T
            analysed, _ = local_analyses(members.T, predicted, noise, readings[seen], batches, taper)
            members = np.ascontiguousarray(post_process(analysed, inflation, False).T)
        estimates.append(members.mean(axis=1))
        spreads.append(members.std(axis=1, ddof=1))
    seconds = time.perf_counter() - began
    rmse = np.sqrt(np.mean((estimates - given["truth"])[given["score_from"] :] ** 2))
    settings = {"size": size, "inflation": inflation, "radius": radius}
    return settings | {"rmse": rmse, "seconds": seconds, "estimates": estimates, "spreads": spreads}


def main(source: str, target: str) -> None:
    given = dict(np.load(source))
    best, trials = {"rmse": np.inf}, []
    for settings in itertools.product(given["sizes"], given["inflations"], given["radii"]):
        try:
            result = run(given, *settings)
        except (np.linalg.LinAlgError, FloatingPointError):
            result = {"rmse": np.inf, "seconds": np.nan}
        trials.append((*settings, result["rmse"], result["seconds"]))
        if result["rmse"] < best["rmse"]:
            best = result
    if np.isinf(best["rmse"]):
        sys.exit("The LETKF diverged with every setting.")
    np.savez(target, trials=trials, **best)


if __name__ == "__main__":
    with np.errstate(over="raise"):
        main(*sys.argv[1:])
