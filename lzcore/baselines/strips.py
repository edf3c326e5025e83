"""The zonotope around a zonotope's part in a strip, by Bravo et al. (2006)."""

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import EmptySet, InvalidInput
from lzcore.forms import as_vector
from lzcore.sets.line_zonotope import LineZonotope


def intersect_strip(Z: LineZonotope, normal: ArrayLike, center: float, radius: float) -> LineZonotope:
    """A zonotope with as many generators as Z, around Z's points with ``|normal·x − center| ≤ radius``.

    Each candidate solves the strip for one generator, and Z itself is one more. The answer is the one with
    the least det(G Gᵀ), which stands for its volume. ``Z.intersect(LineZonotope.strip(...))`` is exact.

    Raises
    ------
    InvalidInput
        If Z has lines or constraints.
    EmptySet
        If the strip misses Z.
    """
    if Z.n_lines or Z.n_constraints:
        raise InvalidInput("Z has lines or constraints; this method needs a box or a zonotope")
    row = as_vector(normal, Z.dim, "normal")
    (low,), (high,) = LineZonotope.from_dict({"center": center, "radius": radius}, 1, "strip").bounds()
    # Only the part of the strip that Z reaches matters.
    across, middle = row @ Z.G, row @ Z.c
    low, high = max(low, middle - np.abs(across).sum()), min(high, middle + np.abs(across).sum())
    if low > high:
        raise EmptySet("the strip misses the zonotope")

    candidates = [Z]
    for j in np.flatnonzero(np.abs(across) > 1e-9 * (np.abs(row) @ np.abs(Z.G))):
        along = Z.G[:, j] / across[j]
        G = Z.G - np.outer(along, across)
        G[:, j] = along * (high - low) / 2
        candidates.append(LineZonotope(Z.c + along * ((low + high) / 2 - middle), G=G))
    return min(candidates, key=lambda each: np.linalg.slogdet(each.G @ each.G.T).logabsdet)
