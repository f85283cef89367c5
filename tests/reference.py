"""The paper's equations in plain NumPy, from its weak form. It shares no arithmetic with the product.

Vectors run over all nodes, in the order of a flattened nodal array.
"""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial, legendre
from scipy.special import roots_jacobi


@cache
def line(degree):
    """Return the LGL nodes, their Lagrange polynomials, and the integrals of l_i l_j and of l_i l_j'."""
    nodes = np.r_[-1, roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else [], 1]
    lagrange = [Polynomial.fromroots(np.delete(nodes, i)) for i in range(degree + 1)]
    lagrange = [each / each(node) for each, node in zip(lagrange, nodes, strict=True)]
    points, weights = legendre.leggauss(degree + 1)
    values, slopes = (np.array([each.deriv(order)(points) for each in lagrange]) for order in (0, 1))
    return nodes, lagrange, values * weights @ values.T, values * weights @ slopes.T


def sampled(field, x, y, time):
    return np.broadcast_to(field(x, y, time) if callable(field) else field, np.shape(x)).astype(float)


class Weak:
    """The DG method on a mesh, of which only the limits, counts, degree and periodicity are read."""

    def __init__(self, mesh, velocity):
        self.mesh, self.velocity, side = mesh, velocity, mesh.degree + 1
        nodes, self.lagrange, mass, stiffness = line(mesh.degree)
        self.size = width, height = np.ptp([mesh.x, mesh.y], axis=1) / mesh.elements
        self.shape = mesh.elements[1] * side, mesh.elements[0] * side
        row, column = np.indices(self.shape).reshape(2, -1)
        self.element_x, self.element_y = column // side, row // side
        self.element = self.element_y * mesh.elements[0] + self.element_x
        self.x = mesh.x[0] + width * (self.element_x + (nodes[column % side] + 1) / 2)
        self.y = mesh.y[0] + height * (self.element_y + (nodes[row % side] + 1) / 2)
        self.edge_mass = mass * height / 2, mass * width / 2
        self.mass = np.kron(*self.edge_mass)
        self.stiffness = np.kron(self.edge_mass[0], stiffness), np.kron(stiffness, self.edge_mass[1])

    def nodes_of(self, column, row):
        return np.flatnonzero((self.element_x == column) & (self.element_y == row))

    def operators(self, time):
        """Return own, others, inflow and edge: dc/dt = own c + others c + inflow (the boundary at nodes `edge`)."""
        mesh, side, count = self.mesh, self.mesh.degree + 1, self.x.size
        speeds = [np.broadcast_to(each, count) for each in self.velocity(self.x, self.y, time)]
        own, others, inflow, edge = np.zeros((count, count)), np.zeros((count, count)), [np.zeros((count, 0))], []
        local, inverse = np.arange(side * side).reshape(side, side), np.linalg.inv(self.mass)
        faces = {(0, -1): local[:, 0], (0, 1): local[:, -1], (1, -1): local[0], (1, 1): local[-1]}
        for place in np.ndindex(*mesh.elements):
            here = self.nodes_of(*place)
            for stiffness, speed in zip(self.stiffness, speeds, strict=True):
                divergence = np.diag(inverse @ stiffness @ speed[here])  # the term that the paper drops as zero
                own[np.ix_(here, here)] += inverse @ stiffness.T * speed[here] + divergence
            for (axis, normal), face in faces.items():
                lift, outward = -inverse[:, face] @ self.edge_mass[axis], normal * speeds[axis][here[face]]
                # Lax-Friedrichs: n.f = outward (inside + outside) / 2 + |outward| (inside - outside) / 2
                inside, outside = lift * (outward + abs(outward)) / 2, lift * (outward - abs(outward)) / 2
                own[np.ix_(here, here[face])] += inside
                across = np.add(place, normal * np.eye(2, dtype=int)[axis])
                if mesh.periodic[axis] or 0 <= across[axis] < mesh.elements[axis]:
                    others[np.ix_(here, self.nodes_of(*across % mesh.elements)[faces[axis, -normal]])] += outside
                else:
                    inflow.append(np.zeros((count, side)))
                    inflow[-1][here] = outside
                    edge += here[face].tolist()
        return own, others, np.hstack(inflow), np.array(edge, int)

    def rate(self, time, c, boundary=0.0, source=0.0):
        own, others, inflow, edge = self.operators(time)
        entering = inflow @ sampled(boundary, self.x[edge], self.y[edge], time)
        return (own + others) @ c + entering + sampled(source, self.x, self.y, time)

    def integral(self, c):
        return sum((self.mass @ c.ravel()[self.nodes_of(*place)]).sum() for place in np.ndindex(*self.mesh.elements))

    def interpolation(self, x, y):
        """Return H and each point's element: on a face the one above, and on the far edge the last."""
        h, elements = np.zeros((len(x), self.x.size)), []
        for row, point in enumerate(zip(x, y, strict=True)):
            scaled = (np.array(point) - [self.mesh.x[0], self.mesh.y[0]]) / self.size
            place = np.minimum(np.floor(scaled.round(9)), np.array(self.mesh.elements) - 1)
            along_x, along_y = ([each(at) for each in self.lagrange] for at in 2 * (scaled - place) - 1)
            h[row, self.nodes_of(*place)] = np.kron(along_y, along_x)
            elements.append(int(place[1] * self.mesh.elements[0] + place[0]))
        return h, np.array(elements)


class Minimax:
    """Algorithm 1 from time 0, on matrices of the whole domain. Traces within a `region` of elements go into A.

    Without a region none do: A is block diagonal, and this is an independent filter on each element.
    """

    def __init__(self, mesh, *, velocity, step, minimax, initial, boundary=0.0, source=0.0, noise=1.0, region=None):
        self.weak = weak = Weak(mesh, velocity)
        self.options = {"q": 1.0, "q0": 1.0, "q_boundary": 1.0, "distrust": 1.0, "inner_steps": 14} | minimax
        self.step, self.boundary, self.source, self.noise, self.time = step, boundary, source, noise, 0.0
        self.shared = np.False_
        if region is not None:
            name = weak.element_y // region[1] * mesh.elements[0] + weak.element_x // region[0]
            self.shared = name[:, None] == name
        self.c = sampled(initial, weak.x, weak.y, 0.0)
        self.p = np.diag(self.factor(step) * self.spread("0", slice(None), 0.0))

    def factor(self, step):
        return (1 + 2 * step) * (self.weak.mesh.degree + 1) ** 2

    def spread(self, term, nodes, time):
        g, q = (sampled(self.options[name + term], self.weak.x[nodes], self.weak.y[nodes], time) for name in "gq")
        return g**2 / q

    def system(self, time, step):
        """Return A, b and Q-bar."""
        weak = self.weak
        own, others, inflow, edge = weak.operators(time)
        a = own + others * self.shared
        b = weak.rate(time, self.c, self.boundary, self.source) - a @ self.c
        q = np.diag(self.spread("", slice(None), time)) + inflow * self.spread("_boundary", edge, time) @ inflow.T
        return a, b, self.factor(step) * q

    def advance(self, dt, step, h, y, inverse_r):
        """Take the midpoint rule on the U, V system and on the estimate. `inverse_r` is at start, middle and end."""
        a, b, q = self.system(self.time + dt / 2, step)
        count, one = len(a), np.eye(len(a))
        hamiltonian = dt / 2 * np.block([[-a.T, h.T @ inverse_r[1] @ h], [q, a]])
        both = np.linalg.solve(np.eye(2 * count) - hamiltonian, (np.eye(2 * count) + hamiltonian) @ np.r_[one, self.p])
        p = np.linalg.solve(both[:count].T, both[count:].T).T
        before, after = self.p @ h.T @ inverse_r[0], p @ h.T @ inverse_r[2]
        right = (one + dt / 2 * (a - before @ h)) @ self.c + dt * b + dt / 2 * (before + after) @ y
        self.c, self.p, self.time = np.linalg.solve(one - dt / 2 * (a - after @ h), right), p, self.time + dt

    def feed(self, time, nodal=None, points=None):
        """Advance to `time`, with the trust ramp in the last step. `points` is (x, y, values, covariance)."""
        weak, options = self.weak, self.options
        seen = np.zeros(0, int) if nodal is None else np.flatnonzero(np.isfinite(nodal))
        h, y, element = np.eye(weak.x.size)[seen], np.ravel(0.0 if nodal is None else nodal)[seen], weak.element[seen]
        covariance = self.noise**2 * np.eye(len(y))
        if points is not None:
            rows, owners = weak.interpolation(*points[:2])
            gap = np.zeros((len(y), len(rows)))
            covariance = np.block([[covariance, gap], [gap.T, points[3] * (owners[:, None] == owners)]])
            h, y, element = np.r_[h, rows], np.r_[y, points[2]], np.r_[element, owners]
        steps = int(np.ceil((time - self.time) / self.step - 1e-9))
        step, inner = (time - self.time) / steps, options["inner_steps"]
        for _ in range(steps - (len(y) > 0)):
            self.advance(step, step, h, y, np.zeros((3, len(y), len(y))))
        least = np.broadcast_to(options["trust"], weak.mesh.elements[::-1]).ravel()[element]
        tau = (options["distrust"] / least) ** (2 / inner)
        for j in range(inner if len(y) else 0):
            r = [options["distrust"] * tau ** -min(level, inner - level) for level in (j, j + 0.5, j + 1)]
            self.advance(step / inner, step, h, y, [np.linalg.inv(each[:, None] * covariance) for each in r])

    def nodal(self):
        return self.c.reshape(self.weak.shape), np.diag(self.p).reshape(self.weak.shape)
