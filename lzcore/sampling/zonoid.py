"""A zonotope whose generators follow smooth curves, and fewer generators that enclose it."""

from typing import NamedTuple

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF, TINY
from lzcore.sampling.balls import Ball

_SMALL = 0.02  # of the set's width; a shorter generator may lose as much as one of this length
_ROUNDING = 1e-12  # of the set's width; a shorter generator is not worth keeping
_UNSEEN = 1e-14  # of a column's length; a smaller distance from other columns is rounding
_MOST_WEIGHT = 3.0
_THINNEST = 0.3  # a direction in which the set is thinner than about the square of this counts for less


class Zonoid(NamedTuple):
    """The set ``G ξ ± e`` with ξ in the unit box.

    Columns of one ``curve`` stand together in the order of time, so each nearly lies between its neighbours.
    """

    G: Array
    e: Array
    curve: Indices

    @classmethod
    def of(cls, generators: Ball, curve: Indices) -> "Zonoid":
        return cls(generators.mid, _total(generators.rad), curve)

    def mapped(self, R: Ball) -> "Zonoid":
        image = R @ Ball.exact(self.G)
        return Zonoid(image.mid, _total(np.hstack([image.rad, R.magnitudes() * self.e])), self.curve)

    def followed_by(self, later: "Zonoid") -> "Zonoid":
        """The sum with a set that continues the same curves."""
        curve = np.append(self.curve, later.curve)
        order = np.argsort(curve, kind="stable")
        return Zonoid(
            np.hstack([self.G, later.G])[:, order], _total(np.column_stack([self.e, later.e])), curve[order]
        )

    def thinned(self, loss: float) -> "Zonoid":
        """An enclosure with fewer generators, wider by about ``loss`` of the width.

        A generator goes if its two neighbours can be stretched to make up most of it. The remainders, with
        ``e``, are enclosed in a box along their own axes, so they stay within the directions that the set
        has. The sides of that box start new curves.
        """
        unit = self._units()
        G, curve, remainders = self.G / unit, self.curve, [np.diag(self.e) / unit]
        rounding = 4 * ROUNDOFF * (np.abs(G).sum(axis=1) + self.e / unit[:, 0])
        view = _rounding_out(G)
        while True:
            checkpoint()
            gone, weights = _between_neighbours(view @ G, loss)
            if not len(gone):
                break
            padded, stretch = np.pad(G, ((0, 0), (1, 1))), np.ones(G.shape[1] + 2)
            remainders.append(G[:, gone] - weights[0] * padded[:, gone] - weights[1] * padded[:, gone + 2])
            stretch[gone] += np.abs(weights[0])
            stretch[gone + 2] += np.abs(weights[1])
            rounding += 8 * ROUNDOFF * (np.abs(padded) @ stretch)
            G, curve = np.delete(G * stretch[1:-1], gone, axis=1), np.delete(curve, gone)
        rest = np.hstack([*remainders, np.diag(rounding)])
        axes, weights = _basis(rest)
        sides, e = _stretched_over(axes, weights, rest)
        new = self.curve.max(initial=0) + 1 + np.arange(len(sides))
        return Zonoid(np.hstack([G, axes * sides]) * unit, e * unit[:, 0], np.append(curve, new))

    def without_crumbs(self, loss: float) -> "Zonoid":
        """An enclosure without the short generators that stretching the others by ``loss`` can make up."""
        unit = self._units()
        G = self.G / unit
        lengths = np.linalg.norm(G, axis=0)
        short, long = G[:, lengths < loss], G[:, lengths >= loss]
        weights = np.linalg.lstsq(long, short, rcond=1e-6)[0] * (lengths[lengths < loss] > _ROUNDING)
        cost = np.abs(weights).max(axis=0, initial=0.0)
        cost[np.abs(short - long @ weights).max(axis=0, initial=0.0) > _ROUNDING] = np.inf
        order = np.argsort(cost, kind="stable")
        spent = np.abs(weights[:, order]).cumsum(axis=1).max(axis=0, initial=0.0)
        gone = order[(spent <= loss) & np.isfinite(cost[order])]
        weights = np.hstack([np.eye(long.shape[1]), weights[:, gone]])
        stretch, e = _stretched_over(long, weights, np.hstack([long, short[:, gone]]))
        kept = np.hstack([long * stretch, np.delete(short, gone, axis=1)]) * unit
        e = e * unit[:, 0] + 4 * ROUNDOFF * np.abs(kept).sum(axis=1)
        return Zonoid(kept, _total(np.column_stack([self.e, e])), np.arange(kept.shape[1]))

    def _units(self) -> Array:
        """Each row's half-width, as a column. Measured in these, no choice depends on the states' units."""
        widths: Array = np.abs(self.G).sum(axis=1) + self.e + TINY
        return widths[:, None]


def _total(sizes: Array) -> Array:
    """An upper bound of each row's sum."""
    total: Array = sizes.sum(axis=1) * (1 + (sizes.shape[1] + 4) * ROUNDOFF)
    return total


def _basis(columns: Array) -> tuple[Array, Array]:
    """Some of the columns, each the farthest from the span of those before, and every column's weights."""
    rest, chosen, rows = columns.copy(), [], []
    for _ in range(len(columns)):
        checkpoint()
        squares = (rest**2).sum(axis=0)
        if not squares[j := int(squares.argmax())] > _UNSEEN**2 * (columns[:, j] ** 2).sum():
            break
        chosen.append(j)
        rows.append(rest[:, j] @ rest / squares[j])
        rest -= np.outer(rest[:, j], rows[-1])
        rest[:, j] = 0.0
    shares = np.reshape(rows, (len(chosen), columns.shape[1]))
    return columns[:, chosen], np.linalg.solve(np.triu(shares[:, chosen]), shares)


def _stretched_over(basis: Array, weights: Array, columns: Array) -> tuple[Array, Array]:
    """Factors for a basis, and a box, that enclose the zonotope of ``columns ≈ basis @ weights``."""
    factors = _total(np.abs(weights))
    rounding = (basis.shape[1] + 4) * ROUNDOFF * (np.abs(basis) @ factors)
    return factors, _total(np.column_stack([np.abs(columns - basis @ weights), rounding]))


def _rounding_out(G: Array) -> Array:
    """A map under which the set is nearly round: precise sensors can make its thin directions count."""
    squares, axes = np.linalg.eigh((G / (np.linalg.norm(G, axis=0) + TINY)) @ G.T)
    view: Array = axes.T / np.sqrt(np.maximum(squares, _THINNEST**2))[:, None]
    return view


def _between_neighbours(G: Array, loss: float) -> tuple[Indices, Array]:
    """Columns that can go, none beside another, and the weights of their two neighbours."""
    padded = np.pad(G, ((0, 0), (1, 1)))
    left, right = padded[:, :-2], padded[:, 2:]
    squares, products = (padded**2).sum(axis=0), (padded[:, :-1] * padded[:, 1:]).sum(axis=0)
    ll, rr, lr = squares[:-2] + TINY, squares[2:] + TINY, (left * right).sum(axis=0)
    lg, rg, lengths = products[:-1], products[1:], np.sqrt(squares)
    # By least squares, with both neighbours, with either alone, or with none.
    determinant = ll * rr * (1 + 1e-14) - lr**2
    both = (rr * lg - lr * rg) / determinant, (ll * rg - lr * lg) / determinant
    weights = np.array([both, (lg / ll, 0 * lg), (0 * rg, rg / rr), (0 * lg, 0 * rg)])
    boxing = max(np.sqrt(len(G)), 2.0)  # about what enclosing the remainders together multiplies them by
    losses = np.abs(weights[:, 0]) * lengths[:-2] + np.abs(weights[:, 1]) * lengths[2:] - lengths[1:-1]
    losses += boxing * np.array([np.linalg.norm(G - a * left - b * right, axis=0) for a, b in weights])
    # A far shorter neighbour may be nothing but rounding, which must not be stretched into something real.
    losses[np.abs(weights).max(axis=1) > _MOST_WEIGHT] = np.inf
    best, cost = losses.argmin(axis=0), losses.min(axis=0) / (lengths[1:-1] + _SMALL)

    cheap = np.flatnonzero(cost <= loss)
    blocked, chosen = set(), []
    # Costs are compared roughly, so that every other column of an even run goes at once.
    for j in cheap[np.argsort(cost[cheap] > loss / 4, kind="stable")].tolist():
        if j not in blocked:
            chosen.append(j)
            blocked |= {j - 1, j + 1}
    gone = np.array(chosen, dtype=np.int64)
    return gone, weights[best[gone], :, gone].T
