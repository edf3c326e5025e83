"""Two lithium-ion cells in parallel behind one voltage sensor: its models, and a simulator.

Each cell is a charge store with an open-circuit voltage of 3 V + 1.2 V · soc, and a series resistance.
The cell currents and the voltage follow from Kirchhoff's laws, so E is singular.
"""

from typing import Any, Literal

import numpy as np

from lzcore import LineZonotope

Fault = Literal["healthy", "cell 1 resistance", "sensor offset"]

DT = 10.0
_CHARGE_PER_AMPERE = DT / 3600 / np.array([4.0, 5.0])  # of cells of 4 Ah and 5 Ah, in one step
_EMPTY_VOLTAGE, _SLOPE = 3.0, 1.2
_RESISTANCES = {"healthy": (0.06, 0.05), "cell 1 resistance": (0.18, 0.05), "sensor offset": (0.06, 0.05)}
_W = np.array([1e-5, 1e-5, 0.002, 0.002, 0.02])
_V = 0.005
_IMBALANCE = 0.2  # the most by which the charges of cells in parallel differ
_OFFSET, _LARGEST_OFFSET = -0.04, 0.1


def _matrices(fault: Fault) -> tuple[np.ndarray, np.ndarray]:
    (q1, q2), (r1, r2) = _CHARGE_PER_AMPERE, _RESISTANCES[fault]
    A = [
        [1, 0, -q1, 0, 0],
        [0, 1, 0, -q2, 0],
        [_SLOPE, 0, -r1, 0, -1],
        [0, _SLOPE, 0, -r2, -1],
        [0, 0, 1, 1, 0],
    ]
    return np.array(A), np.array([[0, 0], [0, 0], [0, _EMPTY_VOLTAGE], [0, _EMPTY_VOLTAGE], [-1, 0]])


def model(fault: Fault = "healthy") -> dict[str, Any]:
    """Return the pack's model. Its inputs are the load current and the constant 1."""
    A, B = _matrices(fault)
    E, C, Bw = np.diag([1.0, 1, 0, 0, 0]), np.eye(1, 5, 4), np.eye(5)
    states = ["soc 1", "soc 2", "current 1", "current 2", "voltage"]
    charges = LineZonotope.box([0, 0], [1, 1]).intersect(LineZonotope.box(-_IMBALANCE, _IMBALANCE), [[1, -1]])
    XA = charges.product(LineZonotope.space(3))
    if fault == "sensor offset":  # one more state: constant, unknown, and added to the reading
        E, A = (np.pad(matrix, (0, 1)) + np.diag([0, 0, 0, 0, 0, 1]) for matrix in (E, A))
        B, Bw = (np.pad(matrix, ((0, 1), (0, 0))) for matrix in (B, Bw))
        C = np.append(C, [[1]], axis=1)
        states, XA = [*states, "offset"], XA.product(LineZonotope.box(-_LARGEST_OFFSET, _LARGEST_OFFSET))
    return {
        **{name: matrix.tolist() for name, matrix in {"E": E, "A": A, "B": B, "Bw": Bw, "C": C}.items()},
        "W": {"radius": _W.tolist()},
        "V": {"radius": _V},
        "XA": XA.to_dict(),
        "states": states,
        "inputs": ["load", "one"],
        "outputs": ["sensor"],
        "units": {"current 1": "A", "current 2": "A", "voltage": "V", "load": "A", "sensor": "V"},
        "dt": DT,
    }


def fault_models() -> dict[str, dict[str, Any]]:
    """Return the healthy pack, one with cell 1's resistance tripled, and one with a biased sensor."""
    return {fault: model(fault) for fault in ("healthy", "cell 1 resistance", "sensor offset")}


class Pack:
    """The simulated plant. Set `fault` at any time.

    Attributes
    ----------
    state : ndarray
        The true state at the latest sample.
    """

    def __init__(self, seed: int = 0) -> None:
        self.fault: Fault = "healthy"
        self.state = np.array([0.8, 0.7, 0.0, 0.0, 0.0])
        self._charge = self.state[:2].copy()
        self._random = np.random.default_rng(seed)

    def step(self, load: float) -> dict[str, list[float]]:
        """Draw `load` amperes for one step, and return the sample, with `u` and `y`."""
        A, B = _matrices(self.fault)
        u, w = np.array([load, 1.0]), self._random.uniform(-_W, _W)
        static = np.linalg.solve(A[2:, 2:], -(A[2:, :2] @ self._charge + B[2:] @ u + w[2:]))
        self.state = np.concatenate([self._charge, static])
        self._charge = A[:2] @ self.state + w[:2]
        reading = self.state[4] + self._random.uniform(-_V, _V) + _OFFSET * (self.fault == "sensor offset")
        return {"u": u.tolist(), "y": [float(reading)]}
