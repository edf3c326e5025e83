"""A whole log as one system of equations. Its variables are all that the log leaves open."""

import numpy as np
from scipy import sparse

from lzcore.estimation.calibration.fitting.steps import Steps
from lzcore.estimation.calibration.log import Log
from lzcore.estimation.calibration.noise import Noises
from lzcore.estimation.calibration.programme import balance
from lzcore.forms import Array, Indices
from lzcore.model import Model
from lzcore.sets.domain import Domain


class Path:
    """Each sample has its lifted states, inputs and noises. Those that are not known exactly are variables.

    Attributes
    ----------
    lower, upper : ndarray
        The variables' bounds. A noise that is varied has none.
    noise, references : ndarray of int
        A row for each sample, with the place of its noises, and of its measured states, or −1.
    parameters : ndarray of int
        The places of the unknown constants, or −1. They are the last variables.
    has_only_boxes : bool
        Whether those bounds are all of the initial set and U.
    """

    def __init__(self, model: Model, noises: Noises, log: Log) -> None:
        driven = noises.as_inputs()
        lifted, size = driven.lifted, len(log)
        n, constants = lifted.n_states, model.n_states + np.arange(len(model.parameters))
        self._E, self._y = lifted.E, log.y
        self._steps = Steps(driven, None if log.elapsed is None else np.append(log.elapsed[1:], 0.0))

        states = log.sides(n)
        if lifted.domain is not None and lifted.domain.R is None:
            states = _within(states, np.array([lifted.domain.lower, lifted.domain.upper]))
        if log.initial is not None:
            states[:1] = _within(states[:1], np.array(model.lift(log.initial).bounds())[:, : model.n_states])
        U = model.lifted.U.project(range(model.n_inputs))
        inputs = np.where(np.isnan(log.u[:, None]), np.array(U.bounds()), log.u[:, None])
        is_open = noises.varied & (noises.lower < noises.upper)
        noise = np.where(is_open, [[-np.inf], [np.inf]], [noises.lower, noises.upper])
        ends = np.concatenate([states, inputs, np.tile(noise, (size, 1, 1))], axis=2).transpose(1, 0, 2)
        sets = [log.initial, U if np.isnan(log.u).any() else None]
        self.has_only_boxes = all(Z is None or Domain.of_box(Z) for Z in sets)

        is_free = ends[1] - ends[0] > 1e-12 * np.minimum(*np.abs(ends)) + 1e-100
        is_free |= np.isinf(ends).any(axis=0)
        shared, is_free[:, constants] = constants[is_free[0, constants]], False
        self._places = np.where(is_free, np.cumsum(is_free).reshape(is_free.shape) - 1, -1)
        self._places[:, shared] = is_free.sum() + np.arange(len(shared))
        self._known = ends[0]
        self.lower, self.upper = np.hstack([ends[:, is_free], ends[:, 0, shared]])
        self.parameters, self.noise = self._places[0, constants], self._places[:, n + model.n_inputs :]
        self.references = np.where(np.isnan(log.measured), -1, self._places[:, list(log.accuracies)])
        self._constants, self._kinds = constants, np.append(np.nonzero(is_free)[1], shared)

        goes_on = np.append(~log.breaks[1:], False)[:, None]
        of_states = (goes_on | ~lifted.E.any(axis=1)) & ~lifted.E[:, constants].any(axis=1)
        self._is_used = np.hstack([of_states, ~np.isnan(log.y)])
        self._rows = np.where(self._is_used, np.cumsum(self._is_used).reshape(size, -1) - 1, -1)

    def guess(self, number: int) -> Array:
        """A first guess that is the same at every sample. Number 0 is near the middle, and others are random.

        It avoids 0, where logarithms and quotients have no value and products no slope.
        """
        lower, upper, rng = self.lower, self.upper, np.random.default_rng(number)
        part = np.where(number, rng.uniform(0.05, 0.95, self._places.shape[1]), 0.53)[self._kinds]
        guess = np.where(upper - lower < 1e6, lower + part * (upper - lower), 4 * part - 1)
        if number:  # a range such as 0.01 to 10 asks for the order of magnitude
            guess = np.where((lower > 0) & (upper < np.inf), lower * (upper / lower) ** part, guess)
        above = lower + np.minimum(part * (upper - lower), np.maximum(np.abs(lower), 1.0))
        below = upper - np.minimum((1 - part) * (upper - lower), np.maximum(np.abs(upper), 1.0))
        inside: Array = np.where(guess <= lower, above, np.where(guess >= upper, below, guess))
        return inside

    def constants(self, x: Array) -> Array:
        """The values of the unknown constants."""
        values: Array = self._points(x)[0, self._constants]
        return values

    def residual(self, x: Array) -> Array:
        points = self._points(x)
        return self._residual(points, self._steps(points, False).values)

    def linearised(self, x: Array) -> tuple[Array, sparse.csc_array]:
        """The residual and its Jacobian."""
        points, n = self._points(x), len(self._E)
        values, slopes = self._steps(points, True)
        assert slopes is not None
        following = np.broadcast_to(-self._E, (len(points) - 1, n, n))
        parts = (
            _entries(slopes, self._rows, self._places),
            _entries(following, self._rows[:-1], self._places[1:]),
        )
        entries, i, j = map(np.concatenate, zip(*parts, strict=True))
        jacobian = sparse.csc_array((entries, (i, j)), shape=(self._is_used.sum(), len(x)))
        return self._residual(points, values), jacobian

    def balanced(self, x: Array, jacobian: sparse.csc_array, units: Array) -> tuple[Array, Array]:
        """A factor for each equation, and the variables' units with their zeros filled in.

        Both are the same at every sample, since a slope that is nearly zero at one says nothing of a unit.
        Where it is so at all of them, as beside a noise that is still zero, the variable's size decides.
        """
        entries, (height, width) = jacobian.tocoo(), (self._rows.shape[1], self._places.shape[1])
        equation, variable, given = np.nonzero(self._is_used)[1], self._kinds, np.zeros(width)
        np.maximum.at(given, variable, units)
        most = np.maximum(given, 1.0)
        np.maximum.at(most, variable, np.abs(x))
        cell = equation[entries.row] * width + variable[entries.col]
        sums, counts = (np.bincount(cell, part, height * width) for part in (np.abs(entries.data), None))
        rows, usual = balance(
            sparse.csc_array((sums / np.maximum(counts, 1)).reshape(height, width)), given, most
        )
        return rows[equation], np.where(units > 0, units, usual[variable])

    def critical(self, weights: Array) -> int:
        """The sample whose readings weigh most, from a weight for each equation."""
        of_readings = np.append(np.abs(weights), 0.0)[self._rows[:, len(self._E) :]]
        return int(of_readings.sum(axis=1).argmax())

    def _points(self, x: Array) -> Array:
        return np.where(self._places < 0, self._known, np.append(x, 0.0)[self._places])

    def _residual(self, points: Array, values: Array) -> Array:
        following = np.roll(points[:, : len(self._E)], -1, axis=0) @ self._E.T
        residual: Array = (values - np.hstack([following, self._y]))[self._is_used]
        return residual


def _within(boxes: Array, box: Array) -> Array:
    """Rows (lower, upper) for each sample, with their first columns cut to a box."""
    boxes[:, :, : box.shape[1]] = np.clip(boxes[:, :, : box.shape[1]], *box)
    return boxes


def _entries(blocks: Array, rows: Indices, columns: Indices) -> tuple[Array, Indices, Indices]:
    """A matrix for each sample as a list of entries, less those whose row or column is −1."""
    i, j = np.nonzero(blocks.any(axis=0))
    entries, rows, columns = blocks[:, i, j], rows[:, i], columns[:, j]
    kept = (rows >= 0) & (columns >= 0) & (entries != 0)
    return entries[kept], rows[kept], columns[kept]
