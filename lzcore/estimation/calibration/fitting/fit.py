"""The stages of a fit: least squares, then the least bounds, and on request each parameter's range."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from lzcore.estimation.calibration.fitting.interior import Problem, Solver, Step, Stuck
from lzcore.estimation.calibration.fitting.path import Path
from lzcore.estimation.calibration.log import Log
from lzcore.estimation.calibration.noise import Noises
from lzcore.estimation.calibration.search import LARGEST, LEAST
from lzcore.forms import Array
from lzcore.model import Model

_MOST_STARTS, _MOST_ROUNDS, _MOST_STEPS = 4, 30, 60
_AFFORDABLE = 50_000  # variables in all the starts together, though a nonlinear model always gets two
_PLAUSIBLE = 5.0  # standard errors
_UNIFORM = math.sqrt(3)  # a uniform noise's bound, over its standard deviation
_LOWEST = 0.9  # of the bound that a uniform noise of the same variance has: the least for a noise of its own
_EXACT = 1e-4  # of the noise: a residual that counts as none
_ROUNDING = 1e-14  # of an equation's terms
_PROBES = 3
_TELLING = 8.0  # that sum of squares at which a variance is two standard errors from zero


class Fit:
    """A local search for the trajectory, and the parameters, that need the least noise.

    Attributes
    ----------
    factors : dict
        What the trajectory needs of each varied noise, by name. They are all alike unless ``each`` is set.
    scale : float
        The largest of those.
    parameters : dict
    is_exact : bool
        Whether the trajectory obeys the equations, to a ten-thousandth of the noise.
    critical : int
        The sample whose readings weigh most.
    """

    @np.errstate(all="ignore")  # a trial point may be outside a function's domain, and is then refused
    def __init__(self, model: Model, noises: Noises, log: Log, each: bool) -> None:
        self._path = path = Path(model, noises, log)
        self._names, size = model.parameters, len(path.lower)
        is_bounded = np.isfinite(noises.upper - noises.lower) & (path.noise[0] >= 0)
        is_varied = is_bounded & noises.varied
        self._varied = path.noise[:, is_varied]
        self._groups = np.arange(is_varied.sum()) * each
        self._sizes = np.ones(self._groups.max(initial=-1) + 1)

        # Each noise, and each reference's error, has a centre and a radius. Other variables have radius 0.
        self._centre, self._radius = np.zeros((2, size))
        measured = path.references[path.references >= 0]
        for places, lower, upper in (
            (path.noise[:, is_bounded], noises.lower[is_bounded], noises.upper[is_bounded]),
            (measured, path.lower[measured], path.upper[measured]),
        ):
            self._centre[places], self._radius[places] = (lower + upper) / 2, (upper - lower) / 2
        self._is_all_varied = np.count_nonzero(self._radius) == self._varied.size

        self.is_exact, self.critical = False, 0
        with suppress(Stuck):  # the caller's replays then start from the last point that was reached
            starts = min(max(_AFFORDABLE // (size + 1), 2), _MOST_STARTS)
            spread = self._best_start(1 if model.is_linear else starts)
            self._least_bounds(each, self._least_squares(apart=True)[1] if each else spread)
        names = np.array(noises.names, object)[is_varied]
        self.factors = dict(zip(names, self._sizes[self._groups].tolist(), strict=True))
        self.scale = max(self.factors.values(), default=LEAST)
        self.parameters = dict(zip(model.parameters, path.constants(self._rounded()).tolist(), strict=True))

    @np.errstate(all="ignore")
    def ranges(self, scale: float) -> dict[str, tuple[float, float]]:
        """How far each parameter can go from here under more noise; infinite where the search fails."""
        sizes = np.maximum(self._sizes * scale / self.scale, 1.01 * self._needed())
        lower, upper, varied = self._path.lower.copy(), self._path.upper.copy(), self._varied
        reach = self._radius[varied] * sizes[self._groups]
        lower[varied], upper[varied] = self._centre[varied] - reach, self._centre[varied] + reach
        found = dict.fromkeys(self._names, (-math.inf, math.inf))
        with suppress(Stuck):
            problem, units = self._problem(lower, upper)
            centring = Solver(problem, np.zeros(len(units)), 1.0)
            for _ in range(8):
                step = centring.descend(1.0)
            for name, place in zip(self._names, self._path.parameters.tolist(), strict=True):
                if place >= 0:
                    low, high = (_furthest(problem, centring.z, step, place, side) for side in (-1, 1))
                    found[name] = self._x[place] + low * units[place], self._x[place] + high * units[place]
        return {name: (float(low), float(high)) for name, (low, high) in found.items()}

    def _best_start(self, starts: int) -> Array:
        """Least squares from a few first guesses, until the best is reached twice. Return its spread."""
        found: list[tuple[float, Array, Array, Array]] = []
        for number in range(starts):
            self._x = np.where(self._radius > 0, self._centre, self._path.guess(number))
            self._sizes = np.ones(len(self._sizes))
            with suppress(Stuck):
                misfit, spread = self._least_squares(apart=False, is_loose=number % 2 == 1)
                found.append((misfit, spread, self._x, self._sizes))
            found.sort(key=lambda each: each[0])
            if len(found) > 1 and found[1][0] < 1.02 * found[0][0]:
                break
        if not found:
            raise Stuck
        _, spread, self._x, self._sizes = found[0]
        return spread

    def _least_squares(self, apart: bool, is_loose: bool = False) -> tuple[float, Array]:
        """Fit as if the noise were Gaussian, and find its most likely sizes: alike, or from there each alone.

        The first rounds allow much noise, keep away from the bounds and hold the parameters back. A full
        step from a crude guess would often end where a term is flat, with no way back. But that
        misleads where a state does rest on a bound, so a loose start lets the states pass theirs at first.

        Return the noise's sum of squares, and the parameters' standard errors.
        """
        path, crude = self._path, 1.0
        problem, units = self._problem(path.lower, path.upper)
        if not apart:
            crude = np.clip(np.nan_to_num(np.std(problem.residual(0.0 * units))), 1.0, LARGEST)
            self._sizes *= crude
        lower, upper = np.where(self._radius > 0, [[-np.inf], [np.inf]], [path.lower, path.upper])
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(units))) * (self._radius > 0)
        constants = path.parameters[path.parameters >= 0]
        bold = 4 + 2 * bool(len(constants))
        for number in range(bold * apart, bold * apart + _MOST_ROUNDS):
            weights, caution = np.where(self._radius > 0, _UNIFORM**2, 0.0), 0.3**number
            slack = max(min(crude * caution**0.5, self._sizes.max(initial=1.0)), 1.0)
            slack = 1.0 if self._is_all_varied else slack
            problem, units = self._problem(
                lower, upper, leeway=1e3 if is_loose and number < bold else 1.0, slack=slack
            )
            weights[constants] = (
                10 * len(path.noise) * caution * (units / (path.upper - path.lower))[constants] ** 2
            )
            centre = np.where(self._radius > 0, (self._centre - self._x) / units, 0.0)
            solver = Solver(replace(problem, weights=weights, centre=centre), 0.0 * units, max(caution, 0.01))
            for _ in range(3):
                step = solver.descend(max(caution, 0.01))
                if is_settled := step.length > 0.9 and step.error < 0.1:
                    break
            self._x = self._x + solver.z * units

            # A variance is its sum of squares over the number of equations that the noise has to answer for.
            # That is the trace of a projection, which a few random vectors estimate.
            squares = (weights * (solver.z - centre) ** 2)[self._varied].sum(axis=0) + 1e-9
            freedom = (_answered(probes, weights, step)[:, self._varied] ** 2).sum(axis=1).mean(axis=0) + 1e-9
            sizes = _likelier(self._sizes, squares, freedom, apart)
            if apart:
                sizes = np.maximum(sizes, self._faintest(probes[0], weights, step))
            is_settled &= np.allclose(sizes, self._sizes, rtol=0.03 if apart else 0.1, atol=0.0)
            self._sizes = sizes
            if is_settled and slack == 1 and number >= bold:
                break
        noise = ((self._x - self._centre) / self._radius)[self._radius > 0]
        spread = np.array([_leeway(step, len(units), place) for place in constants]) * units[constants]
        return float(noise @ noise) if step.error < 1 else math.inf, spread

    def _faintest(self, probe: Array, weights: Array, step: Step) -> Array:
        """The size below which the log cannot tell each noise from none, or its size now if that is less.

        The likeliest size of such a noise is often zero, which would make the bounds far too narrow. What the
        log tells of a size is the sum of squares of that noise's own block of the projection.
        """
        told = np.zeros(len(self._sizes))
        for j, places in enumerate(self._varied.T):
            alone = np.zeros((1, len(probe)))
            alone[0, places] = probe[places]
            told[j] = (_answered(alone, weights, step)[0, places] ** 2).sum()
        return self._sizes * (_TELLING / np.maximum(told, _TELLING)) ** 0.25

    def _least_bounds(self, each: bool, spread: Array) -> None:
        """Minimise the sum of the bounds, each over its size so far. These are the last variables.

        The parameters stay where least squares finds them plausible. Left free, they would follow a few
        outliers, or go wherever the noise has most effect.
        """
        size, groups = len(self._x), len(self._sizes)
        lower, upper, last = self._path.lower.copy(), self._path.upper.copy(), slice(size - len(spread), size)
        reach = self._x[last] + np.outer([-1, 1], _PLAUSIBLE * spread)
        lower[last], upper[last] = np.fmax(reach[0], lower[last]), np.fmin(reach[1], upper[last])
        problem, units = self._problem(lower, upper, groups)
        places, bounds = self._varied.ravel(), size + np.tile(self._groups, len(self._varied))
        picks = sparse.eye_array(size + groups, format="csr")
        offsets, floor = (self._centre - self._x)[places] / units[places], _LOWEST if each else 1e-3
        G = sparse.vstack(
            [problem.G, picks[places] - picks[bounds], -picks[places] - picks[bounds], -picks[size:]]
        )
        h = np.concatenate([problem.h, offsets, -offsets, np.full(groups, -floor)])
        z = np.append(np.zeros(size), 1.5 * np.maximum(self._needed() / self._sizes, 1.0))
        cost = np.append(np.zeros(size), np.full(groups, len(h) / max(z[size:].sum(), 1.0)))
        solver = Solver(replace(problem, G=G.tocsr(), h=h, cost=cost), z, 1.0)
        for _ in range(_MOST_STEPS):
            enough = 5e-4 * max(float(cost @ solver.z) / max(len(h), 1), 0.01)
            step = solver.descend(enough / 2)
            if solver.barrier < 1.5 * enough and step.length > 0.5:
                break
        self.critical = self._path.critical(step.multipliers)
        is_exact = any(solver.restore() < _EXACT for _ in range(10))
        self._x = self._x + solver.z[:size] * units
        self._sizes = np.maximum(self._needed(), np.maximum(floor * self._sizes, LEAST / 2))
        self.is_exact = is_exact and self._path.has_only_boxes

    def _rounded(self) -> Array:
        """The trajectory with as few digits in each parameter as make no difference to it."""
        x, path = self._x.copy(), self._path
        for place in path.parameters[path.parameters >= 0] if self.is_exact else ():
            digits = math.ceil(-math.log10(0.1 * _EXACT * self._units[place]))
            x[place] = np.clip(round(float(x[place]), digits), path.lower[place], path.upper[place])
        return x

    def _needed(self) -> Array:
        """For each group of noises, the factor that holds the trajectory's."""
        needed, varied = np.zeros(len(self._sizes)), self._varied
        parts = np.abs(self._x - self._centre)[varied] / self._radius[varied]
        np.maximum.at(needed, self._groups, parts.max(axis=0))
        return needed

    def _problem(
        self, lower: Array, upper: Array, added: int = 0, leeway: float = _EXACT, slack: float = 1.0
    ) -> tuple[Problem, Array]:
        """The equations and bounds for departures from the trajectory, and the units of those.

        A state may pass its bounds by so many units, since it may rest on one, as a full tank's level does.
        ``slack`` enlarges the units of the noises that are not varied.
        """
        path, x, size = self._path, self._x, len(self._x)
        units, jacobian = self._radius * slack, path.linearised(x)[1]
        if not size or not np.isfinite(jacobian.data).all():
            raise Stuck
        units[self._varied] *= self._sizes[self._groups] / slack
        rows, units = path.balanced(x, jacobian, units)
        self._units = units
        room = leeway * units * (self._radius == 0)
        room[path.parameters[path.parameters >= 0]] = 0.0
        beyond = x - np.clip(x, lower, upper)
        mirrored = x - beyond - np.sign(beyond) * np.minimum(np.abs(beyond), (upper - lower) / 2)
        self._x = x = np.where(np.abs(beyond) > 0.9 * room, mirrored, x)
        lower, upper, rounding = lower - room, upper + room, _ROUNDING * (abs(jacobian) @ np.abs(x))

        def scaled(residual: Array) -> Array:
            return rows * (residual - np.clip(residual, -rounding, rounding))

        def linearised(z: Array) -> tuple[Array, sparse.csc_array]:
            residual, jacobian = path.linearised(x + z[:size] * units)
            by_units = sparse.diags_array(units, shape=(size, size + added))
            return scaled(residual), (sparse.diags_array(rows) @ jacobian @ by_units).tocsc()

        picks, nothing = sparse.eye_array(size, size + added, format="csr"), np.zeros(size + added)
        h = np.maximum(np.concatenate([(x - lower) / units, (upper - x) / units]), 1e-12)
        problem = Problem(
            lambda z: scaled(path.residual(x + z[:size] * units)),
            linearised,
            sparse.vstack([-picks, picks], format="csr")[np.isfinite(h)],
            h[np.isfinite(h)],
            cost=nothing,
            weights=nothing,
            centre=nothing,
            is_noise=np.append(self._radius > 0, np.zeros(added, bool)),
            shared=int((path.parameters >= 0).sum()) + added,
        )
        return problem, units


def _answered(probes: Array, weights: Array, step: Step) -> Array:
    """The part of each row of noise that the equations would notice."""
    kept = [weights * step.newton.solve(probe, 0.0 * step.multipliers)[0] for probe in probes]
    answered: Array = probes - np.vstack(kept)
    return answered


def _likelier(sizes: Array, squares: Array, freedom: Array, apart: bool) -> Array:
    """The noises' next sizes. One that the log hardly shows is drawn towards the size of the others."""
    if not len(squares):
        return sizes
    if apart:
        unusual = np.log(sizes) - np.average(np.log(sizes), weights=freedom)
        change = np.exp((freedom * np.log(squares / freedom) - unusual) / (2 * freedom + 1))
    else:
        change = np.sqrt(squares.sum() / freedom.sum())
    likelier: Array = np.clip(sizes * np.clip(change, 0.1, 10.0), LEAST, LARGEST)
    return likelier


def _leeway(step: Step, size: int, place: int) -> float:
    """How far one variable can move before the cost rises by a half, going by its curvature."""
    return math.sqrt(abs(step.newton.solve(np.eye(1, size, place)[0], 0.0 * step.multipliers)[0][place]))


def _furthest(problem: Problem, centre: Array, there: Step, place: int, side: int) -> float:
    """The least or the greatest that a variable can be, with a twentieth to spare."""
    direction = side * np.eye(1, len(centre), place)[0]
    near = _leeway(there, len(centre), place)
    # A cost of this size moves the variable a good part of the way at the first barrier.
    weight = math.sqrt(len(problem.h)) / (near + 1e-140)
    solver = Solver(replace(problem, cost=-weight * direction), centre, 1.0)
    with suppress(Stuck):
        for _ in range(_MOST_STEPS):
            enough = 0.01 * weight * max(direction @ (solver.z - centre), near) / max(len(problem.h), 1)
            step = solver.descend(enough / 2)
            if solver.barrier < 1.5 * enough and step.length > 0.5 and step.error < 0.05:
                return float(solver.z[place] + 0.05 * (solver.z - centre)[place])
    return side * math.inf
