"""The cost of an input sequence: its weighted distance from a reference."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.forms import Array, as_array

Norm = Literal["l1", "quadratic"]


@dataclass(frozen=True)
class Cost:
    """‖R (u − reference)‖₁, or (u − reference)ᵀ R (u − reference), of a stacked sequence u."""

    norm: Norm
    R: Array
    reference: Array

    def __call__(self, inputs: Array) -> float:
        offset = inputs.ravel() - self.reference
        weighted = self.R @ offset
        return float(np.abs(weighted).sum() if self.norm == "l1" else offset @ weighted)

    def leading(self, size: int) -> "Cost":
        """The cost of a shorter sequence."""
        return Cost(self.norm, self.R[:size, :size], self.reference[:size])

    def root(self) -> Array:
        """The matrix T for which the cost is ‖z‖₁ or ‖z‖₂², with z = T (u − reference)."""
        if self.norm == "l1":
            return self.R
        return np.asarray(np.linalg.cholesky(self.R).T, dtype=np.float64)


def weight_matrix(weights: Any, norm: Norm, n_inputs: int, steps: int) -> Array:
    """Read R, of the whole sequence, from any of the forms that `weights` may take."""
    size = n_inputs * steps
    if weights is None:
        return np.eye(size)
    R = as_array(weights, "cost.weights")
    if R.ndim < 2 or min(R.shape) == 1:
        R = np.diag(R.ravel()) if R.size in (1, n_inputs, size) else np.zeros((0, 0))
    if R.shape not in ((1, 1), (n_inputs, n_inputs), (size, size)):
        raise InvalidInput(
            f"cost.weights must be one number for each input ({n_inputs}), a flat list with one for each "
            f"input at each step ({size}), or a square matrix of either size"
        )
    if norm == "quadratic":
        R = (R + R.T) / 2
    diagonal = np.diag(R)
    # The paper asks for a positive definite R. Testing it at a unit diagonal leaves the units out.
    if np.any(diagonal <= 0) or (
        np.linalg.eigvalsh((R + R.T) / 2 / np.outer(np.sqrt(diagonal), np.sqrt(diagonal)))[0] < 1e-10
    ):
        raise InvalidInput(
            "cost.weights must be positive (positive definite, for a matrix); "
            "give a small weight to an input that costs nothing"
        )
    return np.asarray(np.kron(np.eye(size // len(R)), R), dtype=np.float64)
