"""Small problems that use every term, and the running of one through the product and through the reference."""

import numpy as np
import reference

from advectnet import Mesh, Run, Sensors

TIMES = (0.05, 0.08, 0.1)
"""Irregular. Nothing is observed at the second."""
CONSTANTS = {"g": 0.3, "g0": 0.4, "g_boundary": 0.2, "q": 2.0, "q0": 0.5, "q_boundary": 3.0}
FUNCTIONS = {
    "g": lambda x, y, t: 0.3 * np.sin(x + y + 5 * t),
    "g0": lambda x, y, t: 0.4 + 0.1 * x,
    "g_boundary": lambda x, y, t: 0.2 + y * t + 0.1 * x,
    "q": lambda x, y, t: 2 + np.cos(x * y) + t,
    "q0": lambda x, y, t: 0.5 + y**2,
    "q_boundary": lambda x, y, t: 3 + np.sin(3 * x - y + t),
}


def mesh_of(elements=(3, 3), degree=3, periodic=(False, False)):
    return Mesh((-1, 2), (0.5, 2.5), elements, degree, periodic)


def velocity(x, y, t):
    """Periodic on the mesh, not free of divergence, and turning from inflow to outflow along each edge."""
    x, y = 2 * np.pi * x / 3, np.pi * y
    return 0.2 + np.sin(y + 9 * t) + 0.2 * np.cos(x), -0.1 + 0.7 * np.cos(x - 7 * t) + 0.1 * np.sin(y)


def settings_of(minimax=(), **changes):
    return {
        "velocity": velocity,
        "initial": lambda x, y, t: np.sin(x) * y,
        "boundary": lambda x, y, t: np.cos(x + 2 * y + 3 * t),
        "source": lambda x, y, t: x * y - 4 * t,
        "step": 0.03,
        "minimax": CONSTANTS | {"trust": 1e-3, "inner_steps": 4} | dict(minimax),
    } | changes


def observations(mesh, sensors, nodal):
    """Yield each time with values at about half of the nodes and at the sensors, or None for either."""
    random, shape = np.random.default_rng(1), mesh.whole.nodal_shape
    for time in TIMES:
        at_nodes = np.where(random.random(shape) < 0.5, random.normal(size=shape), np.nan) if nodal else None
        at_sensors = None if sensors is None else random.normal(size=len(sensors["x"]))
        yield (time, None, None) if time == TIMES[1] else (time, at_nodes, at_sensors)


def product(mesh, settings, sensors=None, nodal=True, **more):
    """Return the last estimate and variance. `sensors` are the arguments of `Sensors`."""
    usual = {"method": "local", "backend": "inline", "threads": 1, "outliers": "keep", "snapshot_every": 1e9}
    with Run(mesh, **usual | settings | more) as run:
        run.feed(0.0)
        for time, at_nodes, values in observations(mesh, sensors, nodal):
            run.feed(time, nodal=at_nodes, sensors=None if values is None else Sensors(**sensors), values=values)
        return run.nodal()


def expected(mesh, settings, sensors=None, nodal=True, region=None):
    paper = reference.Minimax(mesh, **settings, region=region)
    for time, at_nodes, values in observations(mesh, sensors, nodal):
        points = None
        if values is not None:
            independent = np.eye(len(values)) * np.square(sensors.get("noise", paper.noise))
            points = sensors["x"], sensors["y"], values, sensors.get("covariance", independent)
        paper.feed(time, at_nodes, points)
    return paper.nodal()


def assert_same(found, wanted, tolerance=1e-10):
    for ours, theirs in zip(found, wanted, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def awkward_sensors(kind="noise"):
    """On 3 x 4 elements: three in one element, two in one place, on faces and corners, and on the domain's edge."""
    inside = [(-0.8, 0.6), (-0.3, 0.9), (-0.5, 0.7), (1.4, 1.7), (1.4, 1.7)]
    faces = [(0.0, 0.8), (0.5, 1.5), (0.0, 1.0), (1.0, 1.5), (1.0, 2.0)]
    edges = [(-1.0, 0.5), (2.0, 2.5), (2.0, 1.2), (0.3, 2.5), (-1.0, 1.5), (1.0, 0.5)]
    x, y = np.array(inside + faces + edges).T
    noise = np.linspace(0.5, 2, x.size)
    covariance = np.outer(noise, noise) * (
        0.7 * np.exp(-np.hypot(x - x[:, None], y - y[:, None])) + 0.3 * np.eye(x.size)
    )
    return {"x": x, "y": y} | {"plain": {}, "noise": {"noise": noise}, "covariance": {"covariance": covariance}}[kind]
