"""The old past of a chain, enclosed in one stage.

A zonotope with few generators must be wrapped again and again, and in many dimensions each wrapping costs a
multiple. An ellipsoid passes through the dynamics as it is. If every variable has |z| ≤ 1, then for any
weights t, Σ t z² ≤ Σ t: an ellipsoid, which the Kalman filter cuts by the constraints and maps to the values.
"""

import numpy as np

from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF, TINY
from lzcore.sets.chains.chain import Chain, Stage
from lzcore.sets.chains.filtering import triangulated, weighted, whitener

_LEAST_SHARE = 1e-3  # of the mean
_LEAST_ERROR_SHARE = 1e-6  # likewise, for a value's error
_LEAST_LEFT = 0.01  # of the squared radius, however much of it the constraints use up


def summary(chain: Chain, count: int, shares: Array) -> Stage:
    """A first stage that encloses the first ``count``. Any ``shares`` will do for the weights.

    Its values are an ellipsoid, and its constraints keep them in the next stage's box.
    """
    ball, box = chain.starts[0], chain.stages[count].box
    shares = shares[: chain.starts[count]]
    shares = shares + _LEAST_SHARE * shares.sum() / max(len(shares), 1) + TINY
    # The values so far are ``c + axes @ η ± e`` with ‖η‖ ≤ 1.
    c, axes, e = np.zeros(ball), np.eye(ball) * np.sqrt(ball) * (1 + 4 * ROUNDOFF), np.zeros(ball)
    weight = shares[:ball].sum() + TINY
    with np.errstate(all="ignore"):
        for j, stage in enumerate(chain.stages[:count]):
            checkpoint()
            c, axes, e, weight = _absorbed(
                stage, c, axes, e, weight, shares[chain.starts[j] : chain.starts[j + 1]]
            )
        r, middle = len(c), (box[0] + box[1]) / 2
        radius = (box[1] - box[0]) / 2 + 4 * ROUNDOFF * np.abs(box).max(axis=0) + TINY
        axes = axes / np.sqrt(max(r, 1))
        lengths = np.linalg.norm(axes, axis=1)
        if not np.log((lengths + e + TINY) / radius).sum() < 0.0:
            c, axes, e, lengths = middle, np.diag(radius), np.zeros(r), radius
    e = e + 4 * ROUNDOFF * (np.sqrt(r) * lengths + np.abs(c) + np.abs(middle) + radius + e)
    unit = np.outer([-1.0, 1.0], np.full(r, np.sqrt(r) + 1))
    return Stage.of(np.vstack([axes, axes]), np.append(c - middle, c), np.append(e + radius, e), unit, r)


def _absorbed(
    stage: Stage, c: Array, axes: Array, e: Array, weight: float, shares: Array
) -> tuple[Array, Array, Array, float]:
    """The ellipsoid of a stage's values from that of its inputs, with its new weight."""
    p, r, gain = stage.constraints, stage.values, stage.matrix[:, : stage.inputs]
    rounding = (2 * sum(stage.matrix.shape) + 8) * ROUNDOFF
    centres = stage.c + gain @ c
    reach = np.abs(gain) @ np.linalg.norm(axes, axis=1)
    errors = stage.e + np.abs(gain) @ (e + rounding * np.abs(c)) + rounding * (reach + np.abs(stage.c))
    errors *= 1 + rounding

    # The values' errors become variables too, so that the dynamics do not wrap them.
    lengths = np.linalg.norm(gain[p:] @ axes, axis=1) + np.abs(stage.matrix[p:, stage.inputs :]).sum(axis=1)
    own = (
        (weight + shares.sum())
        / max(r, 1)
        * np.maximum(errors[p:] / (lengths + errors[p:]), _LEAST_ERROR_SHARE)
    )
    total = (weight + shares.sum() + own.sum()) * (1 + rounding)
    X = weighted(stage._replace(e=errors), axes * np.sqrt(total / weight), np.sqrt(total / shares))
    X = np.hstack([X, np.vstack([np.zeros((p, r)), np.diag(errors[p:] * np.sqrt(total / own))])])
    # Now the rows are centres + X ζ with ‖ζ‖ ≤ 1, but for the rounding of X.
    reach = reach * np.sqrt(total / weight) + np.linalg.norm(X, axis=1)

    # Any mixture of the constraints is a constraint, and may be added to a value.
    L, Q = triangulated(X, p)
    mixture, root = np.eye(p + r), L[p:, p:]
    mixture[:, :p] = whitener(L, p)
    misfit = np.linalg.norm(mixture @ X - np.vstack([Q[:p], root @ Q[p:]]), axis=1)
    e = misfit + 2 * rounding * (np.abs(mixture) @ (reach + np.abs(centres)))
    stretch = np.abs(Q @ Q.T).sum(axis=1).max(initial=0.0) * (1 + (p + r) * rounding)
    e[p:] += rounding * stretch * np.abs(root).sum(axis=1)
    e, centres = e * (1 + rounding) + TINY, mixture @ centres

    # The constraints fix the first entries of Q ζ, which leaves less for the rest.
    spent = (np.maximum(np.abs(centres[:p]) - e[:p], 0.0) ** 2).sum() * (1 - rounding)
    left = max(stretch - spent, _LEAST_LEFT)
    return centres[p:], root * np.sqrt(left), e[p:] + rounding * np.abs(root).sum(axis=1), total * left
