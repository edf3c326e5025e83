"""The linear programme behind `calibrate`: the trajectory that explains a log with the least noise."""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from lzcore.errors import InvalidInput
from lzcore.estimation.structure import lookahead
from lzcore.forms import Array
from lzcore.model import Model
from lzcore.sets.line_zonotope import LineZonotope

LEAST = 1e-6
"""The scale reported for a log that needs no noise at all."""


class _Programme:
    """Maximise t = 1/scale. Every unknown and every constant is multiplied by t.

    The sets that are scaled then keep ``|ξ| ≤ 1`` as plain bounds, and only the others need rows,
    ``|ξ| ≤ t``. Column 0 is t.
    """

    def __init__(self) -> None:
        self._entries: list[tuple[Array, ...]] = []
        self._kinds = ["t"]
        self._constants: list[Array] = []
        self.rows = 0

    def unknowns(self, count: int, size: int, kind: str = "free") -> Array:
        """The columns of ``count`` new vectors; "unit" entries lie within ±1, and "t" entries within ±t."""
        first = len(self._kinds)
        self._kinds += [kind] * (count * size)
        return np.arange(first, len(self._kinds)).reshape(count, size).astype(float)

    def equations(
        self, terms: list[tuple[Array, Array]], data: Array, constant: Array | float = 0.0
    ) -> Array:
        """Add ``Σ matrix @ unknowns[k] + data[k] t + constant = 0`` for each k, but where data is NaN."""
        present = ~np.isnan(data)
        rows = np.where(present, self.rows + np.cumsum(present).reshape(data.shape) - 1.0, -1.0)
        self.rows += int(present.sum())
        for matrix, columns in terms:
            i, j = np.nonzero(matrix)
            self._entries.append(np.broadcast_arrays(rows[:, i], columns[:, j], matrix[i, j]))
        self._entries.append((rows, np.zeros(data.shape), data))
        self._constants.append(np.broadcast_to(constant, data.shape)[present])
        return rows

    def members(
        self, Z: LineZonotope, count: int, centre: Array | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """Points of Z as ``matrix @ unknowns + data t + constant``; Z scales about ``centre``, if any."""
        generators = self.unknowns(count, Z.n_generators, "t" if centre is None else "unit")
        columns = np.hstack([generators, self.unknowns(count, Z.n_lines)])
        b = np.tile(Z.b, (count, 1))
        ties = [(np.hstack([Z.A, Z.S]), columns)]
        self.equations(ties, *((-b,) if centre is None else (0 * b, -Z.b)))
        point = Z.c if centre is None else centre
        return np.hstack([Z.G, Z.M]), columns, point, Z.c - point

    def solve(self) -> tuple[float, Array]:
        """The largest t, and the multiplier of each equation."""
        i, j, values = (np.concatenate([entry[part].ravel() for entry in self._entries]) for part in range(3))
        keep = (i >= 0) & (values != 0)
        shape = self.rows, len(self._kinds)
        matrix = sparse.csr_array((values[keep], (i[keep].astype(int), j[keep].astype(int))), shape=shape)
        kinds = np.array(self._kinds)
        row_scale, column_scale = _balance(matrix, kinds)
        tied = np.flatnonzero(kinds == "t")[1:]
        picks = sparse.eye_array(shape[1], format="csr")
        bounds = np.where((kinds == "unit")[:, None], [-1.0, 1.0], [-np.inf, np.inf])
        bounds[0] = 0, 1 / LEAST
        for method in ("highs-ipm", "highs-ds"):
            solution = linprog(
                -np.eye(1, shape[1])[0],
                A_eq=sparse.diags_array(row_scale) @ matrix @ sparse.diags_array(column_scale),
                b_eq=-row_scale * np.concatenate(self._constants),
                A_ub=sparse.vstack([picks[tied], -picks[tied]]) - picks[np.zeros(2 * len(tied), dtype=int)],
                b_ub=np.zeros(2 * len(tied)),
                bounds=bounds,
                method=method,
            )
            if solution.status == 0:
                return float(solution.x[0]), solution.eqlin.marginals
        raise InvalidInput("the model and the log are too badly scaled to calibrate; rescale their units")


def _balance(matrix: sparse.csr_array, kinds: np.typing.NDArray[np.str_]) -> tuple[Array, Array]:
    """Row and column factors that measure each equation in its own noise, whatever the units."""
    size = abs(matrix)
    free, noise = kinds == "free", kinds != "free"
    noise[0] = False
    columns = noise.astype(float)
    rows = np.zeros(matrix.shape[0])
    # Scales spread from the equations that have noise to their unknowns, and on to the equations without.
    for _ in range(8):
        largest = (size @ sparse.diags_array(columns)).max(axis=1).toarray()
        np.divide(1.0, largest, out=rows, where=(rows == 0) & (largest > 0))
        largest = (sparse.diags_array(rows) @ size).max(axis=0).toarray()
        np.divide(1.0, largest, out=columns, where=free & (columns == 0) & (largest > 0))
    return np.where(rows > 0, rows, 1.0), np.where(columns > 0, columns, 1.0)


def least_scale(
    model: Model, u: Array, y: Array, initial: LineZonotope | None, centres: dict[str, Array]
) -> tuple[float, int | None]:
    """Solve for the trajectory with the least noise; return its scale and the reading that weighs most."""
    n, m, samples = model.n_states, model.n_inputs, len(y)
    # The plant must be able to go on, which at index 2 and above restricts the last states.
    steps = samples + lookahead(model)
    u = np.vstack([u, np.full((steps - samples, m), np.nan)])
    programme = _Programme()
    x = programme.unknowns(steps + 1, n)

    def confine(columns: Array, Z: LineZonotope, skip: Array | float = 0.0) -> None:
        span, unknowns, point, _ = programme.members(Z, len(columns))
        offset = np.tile(point, (len(columns), 1)) + skip
        programme.equations([(span, unknowns), (-np.eye(Z.dim), columns)], offset)

    if initial is not None:
        confine(x[:1], initial)
    if model.XA is not None:
        confine(x[:samples], model.XA)

    # u = known + guess, where a guess is zero at the entries that are known.
    known, guess = np.nan_to_num(u), programme.unknowns(steps, m)
    programme.equations([(np.eye(m), guess)], np.where(np.isnan(u), np.nan, 0.0))
    partly = np.flatnonzero(np.isnan(u[:samples]).any(axis=1))
    # A known entry is what it is, even outside U.
    confine(guess[partly], model.U, np.where(np.isnan(u[partly]), 0.0, np.nan))

    span, w, point, constant = programme.members(model.W, steps, centres.get("W"))
    terms = [(-model.E, x[1:]), (model.A, x[:-1]), (model.B, guess), (model.Bw @ span, w)]
    programme.equations(terms, known @ model.B.T + model.Bw @ point, model.Bw @ constant)

    span, v, point, constant = programme.members(model.V, samples, centres.get("V"))
    terms = [(model.C, x[:samples]), (model.D, guess[:samples]), (model.Dv @ span, v)]
    data = known[:samples] @ model.D.T + model.Dv @ point - y
    readings = programme.equations(terms, data, model.Dv @ constant).astype(int)

    t, multipliers = programme.solve()
    weights = np.where(readings >= 0, np.abs(multipliers[readings]), 0.0).sum(axis=1)
    critical = int(weights.argmax()) if weights.any() and t < 0.5 / LEAST else None
    return (max(1 / t, LEAST) if t > 0 else math.inf), critical
