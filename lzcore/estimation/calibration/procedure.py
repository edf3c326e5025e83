"""`calibrate`: a fit proposes, and replays decide."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.estimation.budget import Budget
from lzcore.estimation.calibration.fitting import Fit
from lzcore.estimation.calibration.log import Log, Reference
from lzcore.estimation.calibration.noise import Noises, Vary, scale_noise
from lzcore.estimation.calibration.search import LARGEST, LEAST, Search, Unexplained, round_up
from lzcore.estimation.calibration.validation import Validation, try_on
from lzcore.expressions.declarations import Declarations
from lzcore.model import Model, SetLike

_ROOM = 1.001  # for the fit's tolerance and its integration error


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found.

    Attributes
    ----------
    scale : float
        The smallest factor that explains the log, rounded up to four digits, and at least 1e-6.
        With ``each``, the largest of the ``factors``.
    model : Model
        The model with its noise scaled by that times the margin, and with its parameters narrowed or fixed.
    critical : int or None
        The sample whose reading forces the scale up the most: the first place to look for an outlier.
    excluded : float
        A scale below which the log is proved impossible, with the ``factors`` in proportion; or 0.
        For a linear model it is within 0.2% of ``scale``, unless that is at its floor.
    factors : dict
        The factor of each noise that was varied, by name, without the margin.
    parameters : dict
        The best value of each unknown constant.
    at_limit : tuple of str
        Those whose best value is at an end of their range, so that a wider one may need less noise.
    is_attained : bool
        Whether the log is known to fit at this scale: the model is linear, or a trajectory was found.
        Otherwise a replay raises no alarm, which loose bounds on nonlinear terms may also bring about.
    validation : Validation or None
        With ``held_out``: how the same calibration on the log's first part alone fared on the rest.
    """

    scale: float
    model: Model
    critical: int | None
    excluded: float = 0.0
    factors: Mapping[str, float] = field(default_factory=dict, hash=False)
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)
    at_limit: tuple[str, ...] = ()
    is_attained: bool = True
    validation: Validation | None = field(default=None, hash=False)


def calibrate(
    model: Model,
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    initial: SetLike | None = None,
    vary: Vary = "both",
    margin: float = 1.0,
    elapsed: ArrayLike | None = None,
    breaks: ArrayLike | None = None,
    each: bool = False,
    fix: bool = False,
    references: Mapping[str, Reference] | None = None,
    held_out: float = 0.0,
    budget: Budget | None = None,
) -> Calibration:
    """Find the smallest scaling of the noise, about its centre, that explains a healthy log.

    A replay of the whole log raises no alarm at the answer. For a linear model a certificate excludes a
    slightly smaller scale. For a nonlinear one a local search finds a trajectory with little noise, and less
    may do. The scale is what this log shows of the plant's noise: another log may need more, which is what
    ``margin`` is for.

    Parameters
    ----------
    model : Model
    u, y : array_like
        One row for each sample, with NaN for what is not known. ``u=None`` is all unknown.
    initial : LineZonotope, optional
        Where the first state lies; anywhere by default.
    vary : {"both", "W", "V"}
        The sets to scale. In equations, V is each noise that stands only in equations with an output.
    margin : float
        A further factor, at least 1, for the returned model.
    elapsed : array_like, optional
        For a continuous model, the seconds from the sample before to each sample; ``dt`` where NaN.
        The first entry is not used.
    breaks : array_like of bool, optional
        The samples that follow a gap in which the state may have gone anywhere.
    each : bool
        Give each noise a factor of its own, in the proportions that the log makes most likely.
    fix : bool
        Return the unknown parameters as their best values, not as the bounds that the log leaves them.
    references : mapping of str to Reference, optional
        Measured states, which must be explained too.
    held_out : float
        The last part of the log, such as 0.25, to test a calibration on the rest with. The returned model
        is still fitted to all of it.
    budget : Budget, optional
        For the replays.

    Raises
    ------
    InvalidInput
        If no scale up to 1e6 explains the log.
    """
    if not 1 <= margin <= LARGEST:
        raise InvalidInput(f"margin is {margin:g}; give a factor of at least 1, such as 1.5")
    if not 0 <= held_out < 1:
        raise InvalidInput(f"held_out is {held_out:g}; give a part of the log, such as 0.25, or 0 for none")
    log, noises = Log.of(model, u, y, elapsed, breaks, initial, references, budget), Noises(model, vary)
    if np.isnan(log.y).all():
        raise InvalidInput("y has no readings, so any noise explains it")
    task, first = _Task(model, noises, vary, margin, each, fix), round(len(log) * (1 - held_out))
    if np.isnan(log.y[:first]).all() or np.isnan(log.y[first:]).all():
        return task.on(log)
    trial = task.on(log.stretch(0, first), is_trial=True)
    return replace(task.on(log, trial), validation=try_on(trial.model, log, first))


@dataclass(frozen=True)
class _Task:
    """The arguments of `calibrate`, less the log."""

    model: Model
    noises: Noises
    vary: Vary
    margin: float
    each: bool
    fix: bool

    def on(self, log: Log, start: Calibration | None = None, is_trial: bool = False) -> Calibration:
        """``start`` is the result on the log's first part. A trial's trajectory needs no replay."""
        noises = self.noises
        shares = dict.fromkeys(itertools.compress(noises.names, noises.varied), 1.0)
        if not self.model.is_linear or self.each or self.model.parameters:
            return self._fitted(log, shares, is_trial)
        search = Search(self.model, self.vary, log)
        if start:
            search.excluded, search.critical = start.excluded, start.critical
        scale = search.least()
        result = noises.scaled(scale * self.margin)
        return Calibration(scale, result, search.critical, search.excluded, dict.fromkeys(shares, scale))

    def _fitted(self, log: Log, shares: dict[str, float], is_trial: bool) -> Calibration:
        fit, vary = Fit(self.model, self.noises, log, self.each), self.vary
        shares |= {name: round_up(max(factor / fit.scale, LEAST)) for name, factor in fit.factors.items()}
        shaped, values = self.noises.scaled(shares), fit.parameters
        fixed = _with_parameters(shaped, values)
        is_open = bool(values) and not self.fix
        try:
            search = Search(shaped if is_open and shaped.is_linear else fixed, vary, log)
            scale, critical, is_attained = _confirmed(search, fit, is_trial)
        except Unexplained:
            if not is_open or shaped.is_linear:
                raise
            # An equation with no noise may hold for the exact parameters, though not for the rounded ones.
            search = Search(shaped, vary, log)
            scale, critical, is_attained = search.least_near(fit.scale), search.critical, False
        if is_open and search.model is fixed:  # what some values exclude, others may allow
            search = Search(shaped, vary, log)
        elif not search.excluded and critical is not None and not is_trial:
            search.exclude_below(scale, critical)

        result = scale_noise(shaped if is_open else fixed, scale * self.margin, vary)
        if is_open and result.is_linear:
            result = _narrowed(result, _replayed_ranges(result, log), values)
        elif is_open and is_attained:
            result = _narrowed(result, fit.ranges(scale * self.margin), values)
        factors = {name: scale * share for name, share in shares.items()}
        return Calibration(
            scale,
            result,
            critical,
            search.excluded,
            factors,
            values,
            _at_limit(self.model, values),
            is_attained,
        )


def _confirmed(search: Search, fit: Fit, is_trial: bool) -> tuple[float, int | None, bool]:
    """The scale, the critical sample, and whether a trajectory is known at that scale."""
    if search.model.is_linear:
        return search.least(), search.critical, True
    scale = round_up(max(fit.scale * _ROOM, LEAST))
    if fit.is_exact and (is_trial or search.explains(scale)):
        return scale, fit.critical if scale > LEAST else None, True
    return search.least_near(fit.scale), search.critical, False


def _at_limit(model: Model, values: Mapping[str, float]) -> tuple[str, ...]:
    ranges = Declarations(model.written).unknown if model.written else {}
    return tuple(
        name
        for name, (low, high) in ranges.items()
        if min(values[name] - low, high - values[name])
        < 1e-3 * (high - low if high - low < math.inf else 1e-3)
    )


def _with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    if model.written is None or not values:
        return model
    return Model.from_dict({**model.written, "parameters": {**model.written["parameters"], **values}})


def _replayed_ranges(model: Model, log: Log) -> dict[str, tuple[float, float]]:
    """The bounds at the end of the log, with those before each break, at which a replay forgets them."""
    ends = np.array([list(state.parameters.values()) for state in log.replay(model)])
    ends = ends[np.append(log.breaks[1 : len(ends)], True)]
    lower, upper = ends[:, :, 0].min(axis=0).tolist(), ends[:, :, 1].max(axis=0).tolist()
    return dict(zip(model.parameters, zip(lower, upper, strict=True), strict=True))


def _narrowed(model: Model, ranges: Mapping[str, tuple[float, float]], values: Mapping[str, float]) -> Model:
    """The model with these bounds, rounded outwards to a hundredth of their width, and within its own."""
    assert model.written is not None
    bounds = {}
    for name, (least, most) in Declarations(model.written).unknown.items():
        low, high = min(ranges[name][0], values[name]), max(ranges[name][1], values[name])
        if 0 < high - low < math.inf:
            digits = 2 - math.floor(math.log10(high - low))
            low, high = round(low - 0.5 * 10.0**-digits, digits), round(high + 0.5 * 10.0**-digits, digits)
        ends = {"lower": max(low, least), "upper": min(high, most)}
        bounds[name] = {side: end if math.isfinite(end) else None for side, end in ends.items()}
    return _with_parameters(model, bounds)
