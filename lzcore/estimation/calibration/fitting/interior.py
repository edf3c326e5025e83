"""An interior-point method for the equations of a whole log.

It minimises ``cost·z + ½ Σ weights·(z − centre)²`` subject to ``g(z) = 0`` and ``G z < h``, with Mehrotra's
predictor and corrector, and with g linearised anew at each step. Each sample is tied only to the next, and
to a few last variables that all share. So a step's time is in proportion to the log's length, where that of
HiGHS grows with its square.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lzcore.forms import Array, Mask
from lzcore.interruption import checkpoint

_STIFFNESS, _GIVE = 1e-13, 1e-13  # of free variables and of equations, which keeps the matrix regular
_TO_THE_SIDE = 0.98  # of the way, in one step
_ALLOWED = 1.0  # the size of the residual that a step may always leave


class Stuck(Exception):
    """The equations have no finite values or no step here."""


@dataclass(frozen=True)
class Problem:
    """In units in which a noise is about 1. The last ``shared`` variables may be in any equation.

    A residual is judged by how much the variables ``is_noise`` must change to mend it. Its own size says
    little, since an equation that has no noise has no natural unit.
    """

    residual: Callable[[Array], Array]
    linearised: Callable[[Array], tuple[Array, sparse.csc_array]]
    G: sparse.csr_array
    h: Array
    cost: Array
    weights: Array
    centre: Array
    is_noise: Mask
    shared: int


class Newton:
    """Solves ``H d + Jᵀ y = a`` and ``J d = b``. The shared variables' long columns are eliminated last."""

    def __init__(self, H: sparse.csc_array, J: sparse.csc_array, shared: int) -> None:
        self._own = own = H.shape[0] - shared
        give = sparse.eye_array(J.shape[0]) * -_GIVE
        inner = sparse.block_array([[H[:own, :own], J[:, :own].T], [J[:, :own], give]], format="csc")
        self._border = sparse.vstack([H[:own, own:], J[:, own:]]).toarray()
        if not (np.isfinite(inner.data).all() and np.isfinite(self._border).all()):
            raise Stuck
        try:
            self._inner = splu(inner, relax=1, panel_size=1)
        except RuntimeError as singular:
            raise Stuck from singular
        self._through = self._inner.solve(self._border)
        self._corner = H[own:, own:].toarray() - self._border.T @ self._through

    def solve(self, a: Array, b: Array) -> tuple[Array, Array]:
        rest = self._inner.solve(np.concatenate([a[: self._own], b]))
        try:
            last = np.linalg.solve(self._corner, a[self._own :] - self._border.T @ rest)
        except np.linalg.LinAlgError as singular:
            raise Stuck from singular
        rest -= self._through @ last
        return np.concatenate([rest[: self._own], last]), rest[self._own :]


class Step(NamedTuple):
    """The part of the Newton step that was taken, the size of the residual, and the multipliers."""

    length: float
    error: float
    multipliers: Array
    newton: Newton


class Solver:
    """Starts at a point z inside the inequalities, whose slacks times their duals are all ``barrier``."""

    def __init__(self, problem: Problem, z: Array, barrier: float) -> None:
        self._problem, self.z = problem, z
        self._slack = problem.h - problem.G @ z
        self._duals = barrier / self._slack

    @property
    def barrier(self) -> float:
        """The mean of those products. Their sum is about how far the cost is above its least."""
        return float(self._slack @ self._duals) / max(len(self._slack), 1)

    def descend(self, floor: float) -> Step:
        """A step towards the least cost, which takes the barrier no lower than a floor."""
        problem, slack, duals = self._problem, self._slack, self._duals
        G, (residual, newton) = problem.G, self._linearised()
        gradient = problem.cost + problem.weights * (self.z - problem.centre)

        def towards(products: Array) -> tuple[Array, Array, Array]:
            d, y = newton.solve(-gradient - G.T @ (products / slack), -residual)
            return d, y, (products + duals * (G @ d)) / slack - duals

        products = np.full(len(slack), floor)
        if self.barrier > 2 * floor:
            d, _, change = towards(np.zeros(len(slack)))
            lengths = _reach(slack, -(G @ d)), _reach(duals, change)
            left = (slack - lengths[0] * (G @ d)) @ (duals + lengths[1] * change) / (slack @ duals)
            products = (
                max(self.barrier * min(max(left**2, 0.1), 1.0), floor) + min(lengths) * (G @ d) * change
            )
        d, y, change = towards(products)
        self._duals = duals + _reach(duals, change) * change
        return Step(*self._move(d, residual, newton), y, newton)

    def restore(self) -> float:
        """The shortest step that mends the equations, whatever it costs. Return the largest residual left."""
        residual, newton = self._linearised()
        self._move(newton.solve(np.zeros(len(self.z)), -residual)[0], residual, newton)
        return float(np.abs(self._problem.residual(self.z)).max(initial=0.0))

    def _linearised(self) -> tuple[Array, Newton]:
        checkpoint()
        problem, (residual, J) = self._problem, self._problem.linearised(self.z)
        H = problem.G.T @ sparse.diags_array(self._duals / self._slack) @ problem.G
        return residual, Newton(
            (H + sparse.diags_array(problem.weights + _STIFFNESS)).tocsc(), J, problem.shared
        )

    def _move(self, d: Array, residual: Array, newton: Newton) -> tuple[float, float]:
        def size(residual: Array) -> float:
            mending = newton.solve(np.zeros(len(d)), residual)[0][self._problem.is_noise]
            return float(np.sqrt(mending @ mending / max(len(mending), 1) + 0.0 * residual.sum()))

        change, allowed = -(self._problem.G @ d), max(size(residual), _ALLOWED)
        length = _reach(self._slack, change)
        for tries in range(12):
            error = size(self._problem.residual(self.z + length * d))
            if error <= allowed or (tries >= 5 and error <= 2 * allowed):
                self.z, self._slack = self.z + length * d, self._slack + length * change
                return length, error
            length /= 2
        raise Stuck


def _reach(values: Array, change: Array) -> float:
    """How much of a change keeps some values positive."""
    return _TO_THE_SIDE / max(float((-change / values).max(initial=0.0)), _TO_THE_SIDE)
