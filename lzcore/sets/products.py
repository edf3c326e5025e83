"""Matrix products that skip the zeros of large sparse plants."""

import numpy as np

from lzcore.forms import Array

_LARGE = 300**3  # multiplications; below this, looking for zeros costs more than it saves
_SPARSE = 0.02  # the share of entries that are not zero, below which a sparse product is the faster


def times(left: Array, right: Array) -> Array:
    """``left @ right``, of two matrices or two stacks of them."""
    if left.shape[-2] * left.shape[-1] * right.shape[-1] < _LARGE:
        return left @ right
    if left.ndim == 3:
        stack = np.empty((len(left), left.shape[1], right.shape[2]))
        for copy, pair in enumerate(zip(left, right, strict=True)):
            stack[copy] = times(*pair)
        return stack
    from scipy.sparse import csr_array

    def compressed(matrix: Array) -> csr_array | None:
        places = np.flatnonzero(matrix != 0.0)
        if len(places) > _SPARSE * matrix.size:
            return None
        rows, columns = np.divmod(places, matrix.shape[1])
        return csr_array((matrix[rows, columns], (rows, columns)), shape=matrix.shape)

    first, second = compressed(left), compressed(right)
    if first is not None and second is not None:
        return np.ascontiguousarray((first @ second).toarray())
    return np.ascontiguousarray((left if first is None else first) @ (right if second is None else second))
