"""The inputs under which some rows can be zero: those for which ``N u + c`` lies in a zonotope.

This is the paper's Lemma 3. The *gauge* of an input is the least factor by which the zonotope must
be scaled to hold ``N u + c``; the paper's margin κ is the gauge less one. Any multiplier λ proves

    gauge ≥ λ·(N u + c) / (‖Gᵀλ‖₁ + |λ|·e),

where e bounds the rounding errors made on the way here.
"""

from dataclasses import dataclass, replace

import numpy as np

from lzcore.diagnosis.programs import highs, shoot
from lzcore.diagnosis.tubes.equations import Rows
from lzcore.forms import Array
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF, TINY

TOLERANCE = 2.0**-30
"""A gauge must pass 1 by this before it excludes anything, so that noise may sit on its corners."""

# Rows that no noise reaches are compared with their rounding error. Tubes must be further apart
# to count as disjoint than an input must stray to be refused: else an empty tube could separate.
OFF_BY, APART_BY = 16.0, 1024.0


@dataclass(frozen=True, eq=False)
class Inclusion:
    """``N u + c = G ξ ± e``, with orthonormal rows of G, and ``|flat (u, 1)| ≤ 1`` where no noise reaches."""

    G: Array
    N: Array
    c: Array
    e: Array
    flat: Array

    @classmethod
    def of(cls, rows: Rows, size: Array) -> "Inclusion":
        """From rows that must be zero, for inputs no larger than ``size``."""
        checkpoint()
        known = np.append(size, 1.0)
        m, g = rows.G.shape
        magnitude = np.abs(rows.G).sum(axis=1) + np.abs(rows.H) @ known
        error = rows.error @ known + (m + g + len(known) + 4) * ROUNDOFF * magnitude + TINY
        # In units of each row's own error, a direction is free of noise if its noise is of order 1.
        left, spread, _ = np.linalg.svd(rows.G / error[:, None], full_matrices=m > g)
        noisy = int((spread > 8.0 * m).sum())
        T = left.T / error
        T[:noisy] /= spread[:noisy, None]
        G, H, e = T @ rows.G, T @ rows.H, np.abs(T) @ error
        flat = H[noisy:] / (e[noisy:] + np.abs(G[noisy:]).sum(axis=1))[:, None]
        merged, lost = _merge_parallel(G[:noisy])
        return cls(merged, H[:noisy, :-1], H[:noisy, -1], e[:noisy] + lost, flat).with_generators(merged)

    def with_generators(self, G: Array) -> "Inclusion":
        """The inclusion of another zonotope in the same coordinates, with its rows made orthonormal."""
        T = np.linalg.inv(np.transpose(np.linalg.qr(G.T, mode="r")))
        return Inclusion(T @ G, T @ self.N, T @ self.c, np.abs(T) @ self.e, self.flat)

    def substituted(self, origin: Array, basis: Array) -> "Inclusion":
        """The same inclusion in the coordinates z of ``u = origin + basis z``."""
        flat = np.column_stack([self.flat[:, :-1] @ basis, self.flat @ np.append(origin, 1.0)])
        return replace(self, N=self.N @ basis, c=self.N @ origin + self.c, flat=flat)

    def face(self, u: Array) -> tuple[Array, float]:
        """The best certificate at u: ``(a, b)`` such that the gauge is at least ``a·u + b`` everywhere."""
        point = self.N @ u + self.c
        g = self.G.shape[1]
        t, load, normal = shoot(self.G, np.ones(g), np.zeros(len(point)), point)
        normal /= self._reach(normal)
        if t < np.inf and not load <= t * (normal @ point) * (1.0 + 1e-6) + t * (np.abs(normal) @ self.e):
            normal = max(normal, self._second_opinion(point), key=lambda found: float(found @ point))
        return normal @ self.N, float(normal @ self.c)

    def gauge(self, u: Array, flat_by: float) -> float:
        """A certified lower bound of the gauge; infinite if a flat row is off by ``flat_by`` errors."""
        if (np.abs(self.flat @ np.append(u, 1.0)) > flat_by).any():
            return np.inf
        slope, offset = self.face(u)
        return float(slope @ u + offset)

    def excludes(self, u: Array) -> bool:
        """Whether a certificate puts u outside."""
        return self.gauge(u, OFF_BY) > 1.0 + TOLERANCE

    def ceiling(self, lower: Array, upper: Array) -> float:
        """An upper bound of the gauge over a box, leaving the flat rows and the errors aside."""
        point, g = self.N @ ((lower + upper) / 2) + self.c, self.G.shape[1]
        t, load, _ = shoot(self.G, np.ones(g), np.zeros(len(point)), point)
        swing = np.abs(self.G.T @ self.N) @ ((upper - lower) / 2)
        return (load / t if t > 0.0 else np.inf) + float(swing.max(initial=0.0))

    def _reach(self, normal: Array) -> float:
        return float(np.abs(normal @ self.G).sum() + np.abs(normal) @ self.e) + TINY

    def _second_opinion(self, point: Array) -> Array:
        m, g = self.G.shape
        A = np.column_stack([self.G, -point / np.linalg.norm(point)])
        box = np.append(-np.ones(g), 0.0), np.append(np.ones(g), g + 1.0)
        normal = highs(np.append(np.zeros(g), -1.0), A, np.zeros(m), np.zeros(m), *box)[1]
        return normal / self._reach(normal)


def _merge_parallel(G: Array) -> tuple[Array, Array]:
    """One generator for each direction, and by how much each row may have moved."""
    if not G.size:
        return G[:, :0], np.zeros(len(G))
    lengths = np.sqrt((G * G).sum(axis=0))
    real = lengths > 1e-13
    lost = np.abs(G[:, ~real]).sum(axis=1)
    G, lengths = G[:, real], lengths[real]
    probe = np.cos(np.arange(1.0, len(G) + 1.0) * 1.2345)
    units = G / lengths * np.where(probe @ G < 0.0, -1.0, 1.0)
    order = np.argsort(probe @ units, kind="stable")
    units, lengths = units[:, order], lengths[order]
    first = np.append(True, np.abs(np.diff(units, axis=1)).max(axis=0) > 1e-12)
    group = np.cumsum(first) - 1
    lost += (np.abs(units - units[:, first][:, group]) + 4 * ROUNDOFF * np.abs(units)) @ lengths
    return np.ascontiguousarray(units[:, first] * np.bincount(group, lengths)), lost
