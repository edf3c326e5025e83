"""One step of a plant, applied to a lifted set."""

from typing import NamedTuple

import numpy as np

from lzcore.forms import LARGEST, Array
from lzcore.kernels import ROUNDOFF, TINY, kernel


class StepMap(NamedTuple):
    """The rows ``gain @ p + noise @ ξ ± (slack + error @ magnitudes)``, with p = (old values, u, y, 1).

    The first ``values`` of them are values, and the rest constraints. The magnitudes are those of p, those
    of the unknowns in the step's equations, and the distance along the lines. ``unknowns`` gives the second
    kind: a map from p, then each one's radius and the inverse of its unit.
    """

    gain: Array
    noise: Array
    slack: Array
    unknowns: Array
    error: Array
    values: int


@kernel
def propagate(
    rows: tuple[Array, Array, Array, int],
    scores: Array,
    u: Array,
    y: Array,
    step: tuple[Array, Array, Array, Array, Array, int],
) -> tuple[bool, Array, Array, Array, Array]:
    """Map a lifted set's values and a sample, keeping the old constraints; return (finite, L, c, e, scores).

    ``step`` is a `StepMap` as a plain tuple, which numba takes in faster. ``finite`` is False if a magnitude
    grew past LARGEST.
    """
    L, c, e, values = rows
    gain, noise, slack, unknowns, error, first = step
    g, m = L.shape[1], len(c) - values
    new, fresh = noise.shape
    width = gain.shape[1]

    # Centres and radii of p, and from them the magnitudes of everything the equations mention.
    centre, radius, magnitude = np.zeros(width), np.zeros(width), np.empty(error.shape[1])
    for i in range(values):
        norm = e[i]
        for j in range(g):
            norm += abs(L[i, j])
        centre[i], radius[i] = c[i], norm
    for i in range(len(u)):
        centre[values + i] = 0.0 if np.isnan(u[i]) else u[i]
    for i in range(len(y)):
        centre[values + len(u) + i] = 0.0 if np.isnan(y[i]) else y[i]
    centre[width - 1] = 1.0
    finite = True
    for j in range(width):
        magnitude[j] = abs(centre[j]) + radius[j]
        finite = finite and abs(centre[j]) <= LARGEST
    distance = 0.0
    for i in range(len(unknowns)):
        middle, reach = 0.0, unknowns[i, width]
        for j in range(width):
            middle += unknowns[i, j] * centre[j]
            reach += abs(unknowns[i, j]) * (radius[j] + 1e-9 * magnitude[j])
        magnitude[width + i] = abs(middle) + reach
        distance = max(distance, (abs(middle) + unknowns[i, width]) * unknowns[i, width + 1])
    magnitude[-1] = distance

    out, out_c, out_e = np.zeros((new + m, g + fresh)), np.empty(new + m), np.empty(new + m)
    for i in range(new):
        row = i if i < first else i + m
        middle, spread = 0.0, slack[i]
        for j in range(width):
            middle += gain[i, j] * centre[j]
        for k in range(values):
            factor = gain[i, k]
            if factor != 0.0:
                spread += abs(factor) * e[k]
                for j in range(g):
                    out[row, j] += factor * L[k, j]
        for j in range(fresh):
            out[row, g + j] = noise[i, j]
        for j in range(len(magnitude)):
            spread += error[i, j] * magnitude[j]
        out_c[row], out_e[row] = middle, spread * (1.0 + (len(magnitude) + values + 2) * ROUNDOFF) + TINY
        size = abs(middle) + spread
        for j in range(g + fresh):
            size += abs(out[row, j])
        finite = finite and size <= LARGEST
    for i in range(m):
        out_c[first + i], out_e[first + i] = c[values + i], e[values + i]
        for j in range(g):
            out[first + i, j] = L[values + i, j]

    out_scores = np.zeros(g + fresh + m + new - first)
    for j in range(g):
        out_scores[j] = scores[j]
    for i in range(m):
        out_scores[g + fresh + i] = scores[g + i]
    return finite, out, out_c, out_e, out_scores
