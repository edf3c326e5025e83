"""A square-root Kalman filter along a chain. It serves proposals, so no bound rests on its accuracy."""

from typing import NamedTuple

import numpy as np

from lzcore.forms import Array
from lzcore.kernels import TINY
from lzcore.kernels.sweeps import Single
from lzcore.sets.chains.chain import Stage

_SOFTEST = 1e-13  # of its row, the least slack of a constraint: exact ones may repeat each other
_CHOLESKY_CONDITION = 1e5  # up to which Cholesky's factor, which squares it, is good enough
_PLAIN_CONDITION = 1e3  # up to which single precision can hold a stage's values as they are
_PLAIN_RANGE = 1e12  # and how far their sizes may then be from 1

_NO_OPERATOR = np.zeros(0, np.float32)


class Factor(NamedTuple):
    """The filter after a stage, whose values are ``mean + root @ white noise``.

    Attributes
    ----------
    plain : bool
        Whether the smoother passes the values on as they are, which keeps a sparse stage sparse. If the set
        is too thin for that, it passes on their white noise.
    operator : ndarray
        Maps the stage's inputs and variables to its constraints, whitened, and its values. It is empty if
        the stage's sparse matrix and ``feedback`` do that faster.
    seen : ndarray
        Orthonormal rows, which map the white noise of the inputs and variables to that of the constraints.
    innovation : ndarray
        The data fix the white noise of the constraints at minus this.
    feedback : ndarray
        The transpose of the `whitener`.
    """

    mean: Array
    root: Array
    plain: bool = True
    operator: Single = _NO_OPERATOR
    seen: Single = _NO_OPERATOR
    innovation: Single = _NO_OPERATOR
    feedback: Array = np.zeros(0)


def filtered(stage: Stage, before: Factor, deviations: Array, sparse: bool) -> Factor:
    """Take in a stage, as if its variables were independent with these standard deviations."""
    p, inputs = stage.constraints, stage.inputs
    X = weighted(stage, before.root, deviations)
    L, inverse, norms = cholesky = _cholesky(X)
    plain = _condition(inverse, norms) < _PLAIN_CONDITION and bool(
        (np.maximum(norms, 1 / norms) < _PLAIN_RANGE).all()
    )
    if plain:
        whitening = whitener(L, p)
        seen, operator = whitening[:p] @ X[:p], np.zeros(0)
        if not (sparse and before.plain):
            X[:, inputs:] /= deviations
            if before.plain:
                X[:, :inputs] = stage.matrix[:, :inputs]
            operator = whitening @ X[:p]
            operator[p:] += X[p:]
    else:
        L, operator = triangulated(X, p, cholesky)
        whitening, seen = whitener(L, p), operator[:p].copy()
        operator[:, inputs:] /= deviations
        if before.plain:
            operator[:, :inputs] = operator[:, :inputs] @ _inverse(before.root)
    centres = stage.matrix[:, :inputs] @ before.mean + stage.c
    corrections = whitening @ centres[:p]
    return Factor(
        centres[p:] + corrections[p:],
        L[p:, p:],
        plain,
        operator.astype(np.float32).ravel(),
        seen.astype(np.float32),
        corrections[:p].astype(np.float32),
        whitening.T.ravel(),
    )


def weighted(stage: Stage, root: Array, deviations: Array) -> Array:
    """A stage's rows, over white noise for its inputs and for its variables."""
    (rows, width), inputs, p = stage.matrix.shape, len(root), stage.constraints
    X = np.zeros((rows, width + p))
    np.matmul(stage.matrix[:, :inputs], root, out=X[:, :inputs])
    np.multiply(stage.matrix[:, inputs:], deviations[: width - inputs], out=X[:, inputs:width])
    X.ravel()[width : p * (width + p) : width + p + 1] = stage.e[:p] * deviations[width - inputs :]
    return X


def triangulated(X: Array, p: int, cholesky: tuple[Array, Array, Array] | None = None) -> tuple[Array, Array]:
    """``X ≈ L Q``, with L lower triangular, regular in its first p rows, and Q's rows orthonormal or zero."""
    L, inverse, norms = cholesky or _cholesky(X)
    if _condition(inverse, norms) < _CHOLESKY_CONDITION:
        return L, inverse @ X
    Q, R = np.linalg.qr(X.T)
    L, basis = np.zeros((len(X), len(X))), np.zeros_like(X)
    L[:, : len(R)], basis[: len(R)] = R.T, Q.T
    diagonal, least = L.ravel()[:: len(L) + 1][:p], _SOFTEST * norms[:p] + TINY
    diagonal[:] = np.copysign(np.maximum(np.abs(diagonal), least), diagonal)
    return L, basis


def whitener(L: Array, p: int) -> Array:
    """The gain from the constraints' errors: to white noise, and then to the correction of the values."""
    inverse = _inverse(L[:p, :p])
    gain: Array = -L[:, :p] @ inverse
    gain[:p] = inverse
    return gain


def _cholesky(X: Array) -> tuple[Array, Array, Array]:
    """The factor L of ``X Xᵀ``, its inverse (infinite if there is none), and the norms of X's rows."""
    from scipy.linalg import lapack

    gram = X @ X.T
    L, failed = lapack.dpotrf(gram, lower=True) if len(X) else (gram, False)
    return L, np.full_like(L, np.inf) if failed else _inverse(L), np.sqrt(gram.diagonal())


def _condition(inverse: Array, norms: Array) -> float:
    """About the condition number of X with its rows scaled alike. It is NaN or infinite if X is singular."""
    return float(np.abs(inverse * norms).max(initial=0.0))


def _inverse(L: Array) -> Array:
    """Of a lower triangular matrix."""
    from scipy.linalg import lapack

    return lapack.dtrtri(L, lower=True)[0] if len(L) else L
