"""The paper's split of a descriptor model into a dynamic and a static part, by the SVD of E (section 4)."""

from typing import NamedTuple

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.forms import Array, count
from lzcore.model import Model, SetLike, as_set
from lzcore.sets.line_zonotope import LineZonotope

_RANK = 1e-10  # a smaller share of the largest singular value is taken for zero


class Split(NamedTuple):
    """With f = A x + B u + Bw w: the next x is ``solve @ f`` plus any mix of ``free``; ``static @ f`` = 0."""

    solve: Array
    static: Array
    free: Array

    @classmethod
    def of(cls, E: Array) -> "Split":
        left, sizes, right = np.linalg.svd(E)
        r = int((sizes > _RANK * sizes[0]).sum())
        return cls(right[:r].T @ (left[:, :r] / sizes[:r]).T, left[:, r:].T, right[r:].T)


def state_set(model: Model, given: SetLike | None, field: str, *, bounded: bool) -> LineZonotope:
    """A set of states, checked; all of R^n if it is not given and need not be bounded."""
    n = model.n_states
    why = f"the model has {count(n, 'state')}"
    Z = LineZonotope.space(n) if given is None else as_set(given, n, field, why)
    if bounded and not Z.is_bounded():
        raise InvalidInput(f"{field} is not bounded; this method needs a bound on every state")
    return Z
