"""The linear programme for the least noise, and the certificate that its answer is believed by.

The equations are ``M v + s m + c = 0``. The scale s is to be least. Some variables v are generators of scaled
sets, within ±s, and the others lie in intervals of their own. For any multipliers λ, with r = Mᵀλ, they give

    s ≥ (λ·c + the least that the other variables' r·v can be) / (‖the scaled ones' r‖₁ − λ·m).

HiGHS only proposes λ. It drops small entries and stops at a tolerance, so this bound is evaluated on the
equations as they were written, less its own rounding.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from lzcore.equations import Equations, Kind
from lzcore.forms import Array, Mask
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF

_FARTHEST = 1e6  # units from the solver's trajectory, for a variable that nothing else bounds so closely
_CLOSE = 1 - 1e-4
_LEAST = 1e-4  # the smallest scale that is looked for
_ATTEMPTS = (("highs-ipm", 1.0), ("highs-ds", 1.0), ("highs-ipm", 1e3), ("highs-ds", 1e3))


class Variables(NamedTuple):
    """What is known of the unknowns, and then the generators, of some equations.

    Attributes
    ----------
    guess, unit : ndarray
        About where each one is, and how far it can move; a unit of 0 is not known.
    sides : ndarray
        Rows (lower, upper) that it is required to keep.
    known : ndarray
        Rows (lower, upper) that it is proved to keep in any case.
    scaled : ndarray of bool
        Whether its sides are ±s.
    """

    guess: Array
    unit: Array
    sides: Array
    known: Array
    scaled: Mask


class Programme:
    """Equations whose one known is the scale s, and that have a solution at s = 1."""

    def __init__(self, equations: Equations, variables: Variables) -> None:
        self._variables = variables
        matrix, self._doubt = _sparse(equations)
        unknowns, last = equations.widths[Kind.UNKNOWN], matrix.shape[1] - 1
        order = np.r_[:unknowns, unknowns + 1 : last, unknowns, last]
        self._matrix, self._doubt = matrix[:, order], self._doubt[:, order]
        self._M = self._matrix[:, :-2]
        self._m = self._matrix[:, [-2]].toarray().ravel()
        self._c = self._matrix @ np.append(variables.guess, [0.0, 1.0])  # for departures from the guess
        self._rows, self._units = balance(self._M, variables.unit)

    def prove(self) -> tuple[float, Array]:
        """A scale below which there is proved to be no solution, or 0; and each equation's weight in that."""
        best, weights = 0.0, np.zeros(len(self._c))
        for method, gain in _ATTEMPTS:
            checkpoint()
            if (proposal := self._propose(method, gain * self._rows)) is None:
                continue
            scale, trajectory, multipliers = proposal
            if (proved := self._certify(multipliers, trajectory)) > best:
                best, weights = proved, np.abs(multipliers / self._rows)
            if best >= _CLOSE * scale:
                break
        return best, weights

    def _propose(self, method: str, rows: Array) -> tuple[float, Array, Array] | None:
        """HiGHS's scale, departures from the guess, and multipliers.

        A side that moves with s takes a row, which costs time. Where most sides do, every variable is
        multiplied by t = 1/s and t is maximised: it is then the other sides that move.
        """
        guess, _, sides, _, scaled = self._variables
        limits, size = (sides - guess) / self._units, len(guess)
        inverted = 2 * scaled.sum() > np.isfinite(limits[:, ~scaled]).sum()
        moving, (column, constant) = scaled ^ inverted, (self._c, self._m) if inverted else (self._m, self._c)
        matrix = sparse.hstack([self._M @ sparse.diags_array(self._units), sparse.coo_array(column[:, None])])
        end, place = np.nonzero(np.isfinite(limits) & moving)
        sign = 2.0 * end - 1
        picked = sparse.coo_array((sign, (np.arange(len(end)), place)), shape=(len(end), size))
        solution = linprog(
            np.eye(1, size + 1, size)[0] * (-1 if inverted else 1),
            A_eq=sparse.diags_array(rows) @ matrix,
            b_eq=-rows * constant,
            A_ub=sparse.hstack([picked, sparse.coo_array((-sign * limits[end, place])[:, None])]),
            b_ub=np.zeros(len(end)),
            bounds=np.vstack([np.where(moving, [[-np.inf], [np.inf]], limits).T, [0, 1 / _LEAST]]),
            method=method,
        )
        if solution.status != 0 or not (last := solution.x[-1]) > 0:
            return None
        departures, multipliers = solution.x[:-1] * self._units, -rows * solution.eqlin.marginals
        return (1 / last, departures / last, multipliers) if inverted else (last, departures, multipliers)

    def _certify(self, multipliers: Array, trajectory: Array) -> float:
        """The bound in this module's description, for scales up to 1."""
        guess, _, sides, known, scaled = self._variables
        reach = trajectory + np.outer([-1, 1], _FARTHEST * self._units)
        lower = np.max([sides[0] - guess, known[0] - guess, reach[0]], axis=0)
        upper = np.min([sides[1] - guess, known[1] - guess, reach[1]], axis=0)
        r = multipliers @ self._M
        terms = np.append(multipliers * self._c, np.minimum(r * lower, r * upper)[~scaled])
        noise = np.append(np.abs(r[scaled]), -multipliers * self._m)

        # The guess may be vast beside the noise, so its few terms in c are counted apart from the rest.
        size, centre = abs(self._matrix), np.append(np.abs(guess), [0.0, 1.0])
        departures = np.append(np.maximum(np.abs(lower), np.abs(upper)), [1.0, 0.0])
        in_c, in_r = (size != 0) @ (centre > 0).astype(float), size.count_nonzero(axis=0)
        in_r[-2:] = 1
        roundings = (in_c + 1) * (size @ centre) + size @ ((in_r + 4) * departures)
        error = np.abs(multipliers) @ (self._doubt @ (centre + departures) + ROUNDOFF * roundings)
        summing = (len(terms) + len(noise)) * ROUNDOFF
        needed = terms.sum() - summing * np.abs(terms).sum() - error * (1 + summing)
        offered = noise.sum() + summing * np.abs(noise).sum()
        return min(float(needed / offered), 1.0) if needed > 0 and offered > 0 else 0.0


def _sparse(equations: Equations) -> tuple[sparse.csc_array, sparse.csc_array]:
    """`Equations.matrix`, for many steps."""
    parts = []
    for rows, columns, term in equations.blocks():
        doubt = np.zeros_like(term.coefficients) if term.doubt is None else term.doubt
        i, j = np.nonzero(np.abs(term.coefficients) + doubt)
        parts.append((rows.start + i, columns.start + j, term.coefficients[i, j], doubt[i, j]))
    i, j, values, doubts = map(np.concatenate, zip(*parts, strict=True))
    shape = equations.height, sum(equations.widths)
    _, place, terms = np.unique(i * shape[1] + j, return_inverse=True, return_counts=True)
    doubts += (terms[place] - 1) * ROUNDOFF * np.abs(values)  # terms that share a place are added up
    return sparse.csc_array((values, (i, j)), shape=shape), sparse.csc_array((doubts, (i, j)), shape=shape)


def balance(matrix: sparse.csc_array, units: Array, most: Array | float = np.inf) -> tuple[Array, Array]:
    """Row factors that bring each equation's largest term to 1, and the units with their gaps filled.

    No unit is made larger than ``most``.
    """
    entries, units, rows = matrix.tocoo(), units.copy(), np.zeros(matrix.shape[0])
    i, j, size = entries.row, entries.col, np.abs(entries.data)
    for _ in range(8):
        for found, own, other, its in ((rows, i, units, j), (units, j, rows, i)):
            largest = np.zeros(len(found))
            np.maximum.at(largest, own, size * other[its])
            np.divide(1.0, largest, out=found, where=(found == 0) & (largest > 0))
        np.minimum(units, most, out=units)
        if rows.all() and units.all():
            break
    return np.where(rows > 0, rows, 1.0), np.where(units > 0, units, 1.0)
