"""Every trajectory that fits a stretch of a log, as equations in which the noise's scale is a variable."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from lzcore.equations import Equations, Expression, Kind
from lzcore.estimation.calibration.log import Log
from lzcore.estimation.calibration.noise import Vary, centre_of, varied
from lzcore.estimation.calibration.programme import Programme, Variables
from lzcore.estimation.structure import lookahead
from lzcore.estimation.transition import MARGIN
from lzcore.forms import Array, Mask
from lzcore.interruption import checkpoint
from lzcore.model import Model
from lzcore.sampling.sampler import Sampler
from lzcore.sets.line_zonotope import LineZonotope

_WIDE = 1e3  # times a state's usual width; the middle of a wider bound says nothing of where it is
_FINEST = 1e-8  # of a state's size; in a smaller unit, its rounding would pass the solver's tolerance


class Trajectories:
    """The equations of a stretch that the model explains. ``boxes`` are the bounds that a replay gave.

    Those bounds also hold under any less noise. They tell the programme where each state is and how far it
    can move, whatever its units.
    """

    def __init__(self, model: Model, vary: Vary, log: Log, boxes: Array) -> None:
        self._equations = equations = Equations()
        self._scale = equations.variables(1, Kind.KNOWN)
        self._scaled: list[slice] = []  # among the generators
        self._states: list[slice] = []  # among the unknowns
        self._sides: list[tuple[slice, Array, Array]] = []
        self._readings: list[slice] = []  # among the rows
        self._boxes = boxes

        centres = {name: centre_of(Z) for name, Z in varied(model, vary).items()}
        over, drift = _models(model, centres.get("W")), _drifts(model)
        x = equations.variables(model.n_states)
        equations.confine(x, log.initial)
        for k, (inputs, outputs, sides) in enumerate(zip(log.u, log.y, log.sides(x.size), strict=True)):
            checkpoint()
            if k and log.breaks[k]:
                x = equations.variables(model.n_states)
            self._states.append(x.columns())
            self._sides.append((x.columns(), sides[0], sides[1]))
            self._confine(model, x, boxes[k])
            u = equations.input(model, equations.constant(np.nan_to_num(inputs)), np.isnan(inputs))
            v, seen = self._noise(model.V, centres.get("V")), ~np.isnan(outputs)
            equations.equate(equations.output(model, x, u, v)[seen], equations.constant(outputs[seen]))
            self._readings.append(slice(equations.height - int(seen.sum()), equations.height))
            then, centre = over(None if log.elapsed is None or k + 1 == len(log) else log.elapsed[k + 1])
            w = self._noise(then.W, centre)
            if log.elapsed is not None and k + 1 < len(log) and (added := drift(np.isnan(inputs).tobytes())):
                then, w = self._drifting(then, w, np.isnan(inputs), added(float(log.elapsed[k + 1])))
            x = equations.advance(then, x, u, w)
        # The plant must be able to go on, which at index 2 and above restricts the last states.
        for _ in range(lookahead(model)):
            u = equations.variables(model.n_inputs)
            x = equations.advance(model, x, u, self._noise(model.W, centres.get("W")))

    def least_noise(self) -> tuple[float, int | None]:
        """The part of the model's noise that is proved to be needed, and the sample that weighs most."""
        part, weights = Programme(self._equations, self._variables()).prove()
        return part, int(np.argmax([weights[rows].sum() for rows in self._readings])) if part else None

    def _noise(self, Z: LineZonotope, centre: Array | None) -> Expression:
        """A new point of Z, scaled about the centre if there is one."""
        equations = self._equations
        if centre is None:
            return equations.member(Z)
        first = equations.widths[Kind.GENERATOR]
        self._scaled.append(slice(first, first + Z.n_generators))
        point = equations.member(Z, self._scale)
        return point + equations.constant(centre) - self._scale.mapped(centre[:, None])

    def _drifting(
        self, model: Model, w: Expression, missing: Mask, added: LineZonotope
    ) -> tuple[Model, Expression]:
        """A step and its noise, in which the missing inputs move the plant by any point of ``added``."""
        dynamic = np.count_nonzero(model.E, axis=1) > 0
        Bw, tolerance = np.hstack([model.Bw, np.eye(len(dynamic))[:, dynamic]]), dict(model.tolerance)
        if "Bw" in tolerance:
            tolerance["Bw"] = np.pad(tolerance["Bw"], ((0, 0), (0, added.dim)))
        B, W = model.B * ~np.outer(dynamic, missing), model.W.product(added)
        first, second = np.hsplit(np.eye(W.dim), [w.size])
        noise = w.mapped(first) + self._equations.member(added).mapped(second)
        return model.replace(B=B, Bw=Bw, W=W, tolerance=tolerance, origin=None), noise

    def _confine(self, model: Model, x: Expression, box: Array) -> None:
        if (domain := model.domain) is None:
            self._equations.confine(x, model.XA)
        elif domain.R is None:
            # A side that the replay's bounds stay clear of is left out: it may be vastly far away.
            lower = np.where(box[0] <= domain.lower, domain.lower, -np.inf)
            self._sides.append((x.columns(), lower, np.where(box[1] >= domain.upper, domain.upper, np.inf)))
        else:
            faces = self._equations.variables(len(domain.R))
            self._equations.equate(faces, x.mapped(domain.R))
            self._sides.append((faces.columns(), domain.lower, domain.upper))

    def _variables(self) -> Variables:
        unknowns, _, generators, _ = self._equations.widths
        size, states = unknowns + generators, np.r_[tuple(self._states)]
        whole = np.repeat([[-np.inf], [np.inf]], size, axis=1)
        found = Variables(np.zeros(size), np.zeros(size), whole, whole.copy(), np.zeros(size, bool))
        found.unit[unknowns:], found.sides[:, unknowns:] = 1.0, [[-MARGIN], [MARGIN]]
        for columns in self._scaled:
            found.scaled[unknowns:][columns] = True
        found.sides[:, found.scaled] = [[-1.0], [1.0]]
        for columns, lower, upper in self._sides:
            below, above = found.sides[:, columns]
            found.sides[:, columns] = np.maximum(below, lower), np.minimum(above, upper)
        found.known[:, states] = self._boxes.transpose(1, 0, 2).reshape(2, -1)
        by_state = [_whereabouts(*bounds) for bounds in self._boxes.transpose(2, 1, 0)]
        found.guess[states], found.unit[states] = np.transpose(by_state, (1, 2, 0)).reshape(2, -1)
        return found


def _whereabouts(lower: Array, upper: Array) -> tuple[Array, Array]:
    """For one state at each sample: about where it is, and its usual width. Zero if it is never bounded."""
    widths = upper - lower
    if not np.isfinite(widths).any():
        return np.zeros(len(widths)), np.zeros(len(widths))
    usual = np.quantile(widths[np.isfinite(widths)], 0.5, method="lower")
    narrow = np.flatnonzero(widths <= _WIDE * usual)
    guess = np.interp(np.arange(len(widths)), narrow, (lower[narrow] + upper[narrow]) / 2)
    return guess, np.full(len(widths), max(usual, _FINEST * np.abs(guess).max()))


def _drifts(model: Model) -> Callable[[bytes], Callable[[float], LineZonotope] | None]:
    """For some missing inputs: what they may add to z over an interval, as in the observer."""

    @cache
    def of(missing: bytes) -> Callable[[float], LineZonotope] | None:
        assert model.continuous is not None
        sampler = Sampler(model.continuous)
        if (drift := sampler.drift(model.U, np.frombuffer(missing, bool))) is None:
            return None

        def over(seconds: float) -> LineZonotope:
            added, error = drift.increment(seconds, sampler.flow.over(seconds))
            return added + LineZonotope.box(-error, error)

        return over

    return of


def _models(model: Model, centre: Array | None) -> Callable[[float | None], tuple[Model, Array | None]]:
    """For an interval, or None for dt: the discrete model, and the point that its W scales about."""
    if (plant := model.continuous) is None:
        return lambda _: (model, centre)
    sampler = Sampler(plant)
    still = None if centre is None else Sampler(replace(plant, W=LineZonotope.point(centre)))

    @cache
    def over(interval: float | None) -> tuple[Model, Array | None]:
        seconds = plant.dt if interval is None else float(interval)
        sampled = model if interval is None else model.replace(**sampler.fields(seconds))
        return sampled, None if still is None else still.fields(seconds)["W"].c

    return over
