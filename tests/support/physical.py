"""Seeded plants with the structure and the SI units of real ones, and runs of them whose truth is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lzcore import Model
from support.exact import Exact, decimals


@dataclass
class Physical:
    """``continuous`` holds the continuous-time matrices and dt. Inputs lie within ``level`` ± ``swing``."""

    continuous: Model
    level: float
    swing: float
    start: np.ndarray  # of the states that have a derivative

    @cached_property
    def exact(self):
        return Exact(self.continuous)

    @cached_property
    def model(self):
        return self.sampled(self.continuous.dt)

    def sampled(self, interval):
        """The plain discrete model for a held disturbance, sampled by the oracle."""
        plant, r = self.continuous, self.exact.order
        n, m = plant.n_states, plant.n_inputs
        flow, right = self.exact.flow(interval).astype(float), np.hstack([plant.A, plant.B, plant.Bw])
        right[:r] = np.hstack([flow[:, :r], np.zeros((r, n - r)), flow[:, r:]])
        A, B, Bw = np.split(right, [n, n + m], axis=1)
        return plant.replace(E=np.diag(np.arange(n) < r), A=A, B=B, Bw=Bw)

    def run(self, rng, steps, corners=0.3, *, noise=1.0, intervals=None, pieces=1):
        """Inputs, outputs and states. Each noise entry is on its bound with probability ``corners``.

        ``noise`` scales W and V. ``intervals[k]`` is the time from sample k to the next, dt by default.
        With ``pieces`` above 1, the disturbance takes so many values within each interval, and another
        at the sampling instant.
        """
        plant = self.continuous

        def draw(Z):
            xi = rng.uniform(-1, 1, Z.n_generators)
            return Z.c + noise * Z.G @ np.where(rng.random(xi.shape) < corners, np.sign(xi), xi)

        u = self.level + self.swing * rng.uniform(-1, 1, (steps, plant.n_inputs))
        z, x, y = decimals(self.start), [], []
        for k in range(steps):
            w = draw(plant.W)
            x.append(self.exact.state(z, u[k], w))
            y.append(plant.C @ x[k] + plant.D @ u[k] + plant.Dv @ draw(plant.V))
            interval = plant.dt if intervals is None else intervals[k]
            for _ in range(pieces):
                z = self.exact.advance(z, u[k], draw(plant.W) if pieces > 1 else w, interval / pieces)
        return u, np.array(y), np.array(x)


def physical_plant(rng, kind):
    """A random plant of one of the `KINDS`."""
    return _BUILDERS[kind](rng)


def _between(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _ladder(conductances):
    """Minus the conductance matrix of a chain of nodes; the first conductance leads to the source."""
    inner = conductances[1:]
    return np.diag(inner, 1) + np.diag(inner, -1) - np.diag(conductances + np.append(inner, 0))


def _thermal(rng):
    """A wall of two to five layers, with time constants of minutes to hours, read on its far side."""
    n = int(rng.integers(2, 6))
    conductances, first = _between(rng, 0.5, 20, n), np.eye(n, 1)
    model = Model(
        E=np.diag(_between(rng, 500, 2e4, n)),
        A=_ladder(conductances),
        B=conductances[0] * first,
        Bw=first if rng.random() < 0.5 else np.eye(n),
        C=np.eye(n)[-1:],
        W={"radius": _between(rng, 0.1, 5)},
        V={"radius": _between(rng, 0.02, 0.5)},
        dt=rng.choice([1.0, 10.0, 60.0]),
    )
    return Physical(model, 330.0, 20.0, np.full(n, 320.0))


def _lags(rng):
    """Two to four first-order lags in series, sampled 20 to 2,000 times in a time constant."""
    n = int(rng.integers(2, 5))
    rates = 1 / _between(rng, 20, 2000, n)
    drive = rates[0] * np.eye(n, 1)
    A = np.diag(rates[1:], -1) - np.diag(rates)
    model = Model(A=A, B=drive, Bw=drive, C=np.eye(n)[-1:], W={"radius": 0.5}, V={"radius": 0.1}, dt=1.0)
    return Physical(model, 60.0, 10.0, np.full(n, 60.0))


def _circuit(rng, capacitances=None):
    """An RC ladder of three to five nodes. Its last node has a load and no capacitor, so E is singular."""
    n = int(rng.integers(3, 6))
    conductances = 1 / _between(rng, 100, 1e5, n)
    A = _ladder(conductances)
    A[-1, -1] -= 1 / _between(rng, 1e3, 1e6)
    model = Model(
        E=np.diag(capacitances(n) if capacitances else np.append(_between(rng, 1e-7, 1e-5, n - 1), 0)),
        A=A,
        B=conductances[0] * np.eye(n, 1),
        Bw=np.eye(n)[:, [0, -1]],
        C=np.eye(n)[[0, -1]],
        W={"radius": _between(rng, 1e-7, 1e-5, 2)},
        V={"radius": _between(rng, 1e-3, 1e-2)},
        dt=rng.choice([1e-4, 1e-3]),
    )
    return Physical(model, 5.0, 2.0, rng.uniform(0, 5, int(model.E.any(axis=1).sum())))


def _stiff(rng):
    """That ladder with capacitors of millifarads beside stray ones of picofarads and less."""
    return _circuit(rng, lambda n: np.where(np.arange(n) % 2, 1e-13, 1e-4) * _between(rng, 1, 30, n))


def _kinematics(rng):
    """An axis at 10 kHz: position, speed and perhaps acceleration, with an encoder of micrometres."""
    n = int(rng.integers(2, 4))
    drive = np.eye(n)[:, -1:] / _between(rng, 0.5, 50)
    model = Model(
        A=np.eye(n, k=1),
        B=drive,
        Bw=drive,
        C=np.eye(1, n),
        W={"radius": _between(rng, 0.5, 20)},
        V={"radius": _between(rng, 1e-7, 1e-5)},
        dt=1e-4,
    )
    return Physical(model, 0.0, 100.0, rng.uniform(-1, 1, n))


def _motor(rng):
    """A DC motor at 1 to 10 kHz: current, speed and angle, with the current and the angle measured."""
    R, K, friction = _between(rng, 0.3, 5), _between(rng, 0.01, 0.2), _between(rng, 1e-6, 1e-4)
    model = Model(
        E=np.diag([_between(rng, 1e-4, 1e-2), _between(rng, 1e-6, 1e-3), 1]),
        A=[[-R, -K, 0], [K, -friction, 0], [0, 1, 0]],
        B=np.eye(3, 1),
        Bw=np.eye(3, 2),
        C=np.eye(3)[[0, 2]],
        W={"radius": [0.05, _between(rng, 1e-4, 1e-2)]},
        V={"radius": [0.02, 1e-3]},
        dt=rng.choice([1e-4, 1e-3]),
    )
    return Physical(model, 12.0, 6.0, np.array([1.0, 50.0, 0.0]))


def _resonator(rng):
    """A series RLC circuit that rings at 0.02 to 3 times the sampling rate."""
    L, frequency = _between(rng, 1e-4, 1e-2), 2 * np.pi * _between(rng, 200, 3e4)
    model = Model(
        E=np.diag([L, 1 / (L * frequency**2)]),
        A=[[-L * frequency / _between(rng, 2, 50), -1], [1, 0]],
        B=[1, 0],
        Bw=[1, 0],
        C=[0, 1],
        W={"radius": 0.05},
        V={"radius": 0.02},
        dt=1e-4,
    )
    return Physical(model, 0.0, 5.0, np.zeros(2))


_BUILDERS = {
    "thermal": _thermal,
    "lags": _lags,
    "circuit": _circuit,
    "stiff": _stiff,
    "kinematics": _kinematics,
    "motor": _motor,
    "resonator": _resonator,
}
KINDS = tuple(_BUILDERS)
