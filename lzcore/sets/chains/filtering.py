"""A square-root Kalman filter along a chain. It serves proposals, so no bound rests on its accuracy."""

from typing import NamedTuple

import numpy as np

from lzcore.forms import Array
from lzcore.kernels import TINY
from lzcore.kernels.sweeps import Single
from lzcore.sets.chains.chain import Stage

_SOFTEST = 1e-13  # of its row, the least slack of a constraint: exact ones may repeat each other
_CONDITION = 1e5  # up to which Cholesky's factor, which squares it, is good enough


class Factor(NamedTuple):
    """The filter after a stage, whose values are ``mean + root @ white noise``.

    ``basis`` has orthonormal rows. It maps the white noise of the stage's inputs and variables to that of
    its constraints, which the data fix at −``innovation``, and to that of its values.
    """

    mean: Array
    root: Array
    basis: Single
    innovation: Single
    feedback: Array


def filtered(stage: Stage, mean: Array, root: Array, deviations: Array) -> Factor:
    """Take in a stage, as if its variables were independent with these standard deviations."""
    p = stage.constraints
    L, Q = triangulated(weighted(stage, root, deviations), p)
    whitening = whitener(L, p)
    centres = whitening @ (stage.matrix[:, : len(mean)] @ mean + stage.c)[:p]
    values = stage.matrix[p:, : len(mean)] @ mean + stage.c[p:] + centres[p:]
    return Factor(
        values, L[p:, p:], Q.astype(np.float32), centres[:p].astype(np.float32), whitening.T.ravel()
    )


def weighted(stage: Stage, root: Array, deviations: Array) -> Array:
    """A stage's rows, over white noise for its inputs and for its variables."""
    (rows, width), inputs, p = stage.matrix.shape, len(root), stage.constraints
    X = np.zeros((rows, width + p))
    np.matmul(stage.matrix[:, :inputs], root, out=X[:, :inputs])
    np.multiply(stage.matrix[:, inputs:], deviations[: width - inputs], out=X[:, inputs:width])
    X.ravel()[width : p * (width + p) : width + p + 1] = stage.e[:p] * deviations[width - inputs :]
    return X


def triangulated(X: Array, p: int) -> tuple[Array, Array]:
    """``X ≈ L Q``, with L lower triangular, regular in its first p rows, and Q's rows orthonormal or zero."""
    from scipy.linalg import lapack

    gram = X @ X.T
    norms = np.sqrt(gram.diagonal())
    if not len(X):
        return gram, X
    L, failed = lapack.dpotrf(gram, lower=True)
    if not failed and np.abs((inverse := lapack.dtrtri(L, lower=True)[0]) * norms).max() < _CONDITION:
        return L, inverse @ X
    Q, R = np.linalg.qr(X.T)
    L, basis = np.zeros_like(gram), np.zeros_like(X)
    L[:, : len(R)], basis[: len(R)] = R.T, Q.T
    diagonal, least = L.ravel()[:: len(L) + 1][:p], _SOFTEST * norms[:p] + TINY
    diagonal[:] = np.copysign(np.maximum(np.abs(diagonal), least), diagonal)
    return L, basis


def whitener(L: Array, p: int) -> Array:
    """The gain from the constraints' errors: to white noise, and then to the correction of the values."""
    from scipy.linalg import lapack

    inverse = lapack.dtrtri(L[:p, :p], lower=True)[0] if p else np.zeros((0, 0))
    gain: Array = -L[:, :p] @ inverse
    gain[:p] = inverse
    return gain
