"""Seeded random plants, and runs of them whose truth is known."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm

from lzcore import Model


@dataclass
class Plant:
    """``x = T z``, where z is a dynamic part ``F`` and a nilpotent part ``N`` driven by future noise."""

    model: Model
    F: np.ndarray
    N: np.ndarray
    T: np.ndarray
    drive: np.ndarray  # z's gain from (u, w)

    def run(self, rng, steps, corners=0.3):
        """Inputs, outputs and states. Each noise entry is on its bound with probability ``corners``."""
        model, r, ahead = self.model, len(self.F), len(self.N) + 1

        def noise(Z, count):
            xi = rng.uniform(-1, 1, (count, Z.n_generators))
            return Z.c + np.where(rng.random(xi.shape) < corners, np.sign(xi), xi) @ Z.G.T

        u = rng.uniform(-1, 1, (steps + ahead, model.n_inputs))
        forcing = np.hstack([u, noise(model.W, steps + ahead)]) @ self.drive.T
        z = np.zeros((steps + ahead, model.n_states))
        z[0, :r] = rng.uniform(-1, 1, r)
        for k in range(1, steps):
            z[k, :r] = self.F @ z[k - 1, :r] + forcing[k - 1, :r]
        for k in reversed(range(steps + ahead - 1)):
            z[k, r:] = self.N @ z[k + 1, r:] - forcing[k, r:]
        x, u = z[:steps] @ self.T.T, u[:steps]
        return u, x @ model.C.T + u @ model.D.T + noise(model.V, steps) @ model.Dv.T, x


def random_plant(rng, n, *, index=1, slow=False, hidden=0, outputs=None, radius=0.98):
    """A dense plant of this index, with ``hidden`` unobservable states as its last coordinates.

    A fast plant has strong noise and good sensors; a slow one has weak noise and poor sensors.
    """
    static = 0 if index == 0 else max(index, n // 4)
    r, p = n - static, outputs or max(1, n // 3)
    seen = r - hidden
    if slow:
        rates = rng.normal(size=(r, r)) / np.sqrt(r)
        rates[:seen, seen:] = 0
        F = expm(0.05 * (rates - (np.linalg.eigvals(rates).real.max() + 0.1) * np.eye(r)))
        F[:seen, seen:] = 0
    else:
        F = rng.normal(size=(r, r))
        F[:seen, seen:] = 0
        F *= radius / np.abs(np.linalg.eigvals(F)).max()
    N = np.zeros((static, static))
    N[np.arange(index - 1), np.arange(1, index)] = 1

    def rotation(size):
        return np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.uniform(0.7, 1.4, size)

    order = np.r_[:seen, r:n, seen:r]
    mix = block_diag(rotation(n - hidden), rotation(hidden))
    T, inverse, P = mix @ np.eye(n)[order], np.zeros((n, n)), rotation(n)
    inverse[order] = block_diag(
        *(np.linalg.inv(mix[s, s]) for s in (slice(n - hidden), slice(n - hidden, n)))
    )
    drive = np.hstack([rng.normal(size=(n, 2)), rng.normal(size=(n, n)) / np.sqrt(n)])
    drive[r + 1 : r + index, :2] = 0  # no state depends on an input still to come
    drive[:r] *= 0.05 if slow else 1.0
    C = np.hstack([rng.normal(size=(p, n - hidden)), np.zeros((p, hidden))])
    model = Model(
        E=P @ block_diag(np.eye(r), N) @ inverse,
        A=P @ block_diag(F, np.eye(static)) @ inverse,
        B=P @ drive[:, :2],
        Bw=P @ drive[:, 2:],
        C=C,
        D=rng.normal(size=(p, 2)),
        W={"radius": 0.1 if slow else 0.3},
        V={"radius": 0.2},
    )
    return Plant(model, F, N, T, drive)
