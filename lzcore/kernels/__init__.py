"""The compiled inner loops.

They work on a *lifted* set ``(L, c, e)``. With ξ in the unit box, row i is ``c[i] + L[i] @ ξ``,
give or take ``e[i]``. The first rows are values; the rest are constraints, which must be zero.
``e`` holds sensor noise and every rounding error made so far.

No kernel calls one in another file: numba's cache would miss a change to it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

ROUNDOFF = 2.0**-53 * (1 + 2.0**-20)
"""The unit roundoff, with room for the second-order terms of each error bound."""

TINY = 1e-140
"""The least error of any row. It covers underflow, and its square is still a normal number."""

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function. Sums may be reordered and fused; the error bounds hold for any order."""
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Function, compiler(function))
