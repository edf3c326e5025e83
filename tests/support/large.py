"""Sparse plants of any size, and runs of them whose truth is known."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lzcore import Model


def plate(rows, columns):
    """A plate of cells that lose heat to each other and to the air, with a thermometer on every eighth."""

    def rod(n):
        return sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))

    n = rows * columns
    A = 0.995 * sparse.eye_array(n) + 0.05 * sparse.kronsum(rod(rows), rod(columns))
    C = sparse.eye_array(n, format="csr")[3::8]
    return Model(A=A, B=0.1 * np.eye(n, 1, -n // 2), C=C, W={"radius": 0.01}, V={"radius": 0.1})


def tanks(n):
    """A cascade of slow tanks with weak noise, and poor level gauges on two of every three."""
    A = sparse.diags_array([0.004, 0.996], offsets=[-1, 0], shape=(n, n))
    C = np.eye(n)[np.arange(n) % 3 != 0]
    return Model(A=A, B=0.03 * np.eye(n)[:, ::4], C=C, W={"radius": 0.001}, V={"radius": 0.2})


def simulate(model, rng, steps, corners=0.2):
    """Inputs, outputs and states from x[0] near zero. A row of E that is zero is a static equation.

    Each noise entry is on its bound with probability ``corners``.
    """

    def noise(Z):
        xi = rng.uniform(-1, 1, (steps, Z.n_generators))
        return Z.c + np.where(rng.random(xi.shape) < corners, np.sign(xi), xi) @ Z.G.T

    u = 0.1 * np.sin(0.05 * np.arange(steps)[:, None] + rng.uniform(0, 6, model.n_inputs))
    forcing, dynamic = u @ model.B.T + noise(model.W) @ model.Bw.T, model.E.any(axis=1)
    solve = splu(sparse.csc_array(np.where(dynamic[:, None], model.E, model.A))).solve
    x, ahead = np.zeros((steps, model.n_states)), model.E @ rng.uniform(-0.05, 0.05, model.n_states)
    for k in range(steps):
        x[k] = solve(np.where(dynamic, ahead, -forcing[k]))
        ahead = model.A @ x[k] + forcing[k]
    return u, x @ model.C.T + u @ model.D.T + noise(model.V) @ model.Dv.T, x
