"""``E x' = A x + B u + Bw w`` as equations with a derivative, and static ones."""

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.forms import Array, Indices
from lzcore.kernels.gauss import gauss_jordan
from lzcore.sampling.long import Matrix, accurately
from lzcore.sets.elimination import COPIES, cleaned, equilibrate, shadowed


class Split:
    """The rows of ``[E A B Bw]``, mixed until those of E are independent or zero.

    The rows that are not zero give z = E x, which moves continuously. With the static rows it fixes x, so
    ``z' = slopes @ (z, u, w)``. Ranks and zeros are decided as in `lzcore.sets.elimination`; the numbers are
    then computed with as many digits as they need.

    Attributes
    ----------
    dynamic : ndarray of bool
        The rows that have a derivative. In these rows and columns the mixed E is the identity.
    E, right : Ball
        The mixed E, and ``[A B Bw]``.
    slopes : Ball
    """

    def __init__(self, matrices: Array) -> None:
        n = len(matrices)
        stack = shadowed(matrices)
        order = _reduce(stack, n)
        self.dynamic = dynamic = order >= 0
        order[~dynamic] = np.setdiff1d(np.arange(n), order)
        stack = cleaned(stack[:, order])
        self._rows, self._in_E = matrices[order], stack[0, :, :n] != 0.0

        right = stack[..., n:]
        x_of = _inverse(np.where(dynamic[:, None], stack[..., :n], right[..., :n]))
        of_rows = cleaned(right[:, dynamic, :n] @ x_of)
        of_signals = cleaned(right[:, dynamic, n:] - of_rows[..., ~dynamic] @ right[:, ~dynamic, n:])
        coupled = np.hstack([of_rows[0][:, dynamic], of_signals[0]]) != 0.0

        mixed, slopes = accurately(self.compute, n, 128)
        self.E, self.right = mixed[:, :n], mixed[:, n:].zero_outside(right[0] != 0.0)
        # A state's effect on itself makes no coupling, so it is kept however nearly it cancels.
        self.slopes = slopes.zero_outside(coupled | (np.eye(len(coupled), coupled.shape[1]) > 0))

    def compute(self, arithmetic: Matrix) -> tuple[Matrix, Matrix]:
        """The mixed rows and the slopes."""
        exact, dynamic, n = arithmetic.like, self.dynamic, len(self.dynamic)
        mixed = exact(np.where(dynamic, self._rows[:, :n], np.eye(n))).solve(exact(self._rows))
        E = mixed[:, :n].signed(self._in_E & ~dynamic) + exact(np.diag(dynamic * 1.0))
        A, signals, static = mixed[:, n : 2 * n], mixed[:, 2 * n :], 1 * ~dynamic[:, None]
        if dynamic.all():
            return E.beside(mixed[:, n:]), mixed[:, n:]
        x = (E + A.signed(static)).solve(exact(np.eye(n)[:, dynamic]).beside(signals.signed(-static)))
        direct = exact(np.zeros((dynamic.sum(),) * 2)).beside(signals[dynamic])
        return E.beside(mixed[:, n:]), A[dynamic] @ x + direct


def _reduce(stack: Array, n: int) -> Indices:
    """Reduce shadowed rows in place on their first n columns; return each column's pivot row, or -1."""
    pivot_row: Indices = gauss_jordan(stack, np.array([n], dtype=np.int64), *equilibrate(stack[0, :, :n]), 0)
    if not np.isfinite(stack).all():
        raise InvalidInput("E and A span too many orders of magnitude; rescale the units")
    return pivot_row


def _inverse(matrix: Array) -> Array:
    n = matrix.shape[1]
    stack = np.concatenate([matrix, np.broadcast_to(np.eye(n), (COPIES, n, n))], axis=2)
    pivot_row = _reduce(stack, n)
    if (pivot_row < 0).any():
        raise InvalidInput(
            "E and A have an index above 1, or do not determine the state, so no zero-order hold exists: the "
            "static equations must fix every state that has no derivative. Differentiate the constraints "
            "until they do, or give a discrete-time model"
        )
    return cleaned(stack[:, pivot_row, n:])
