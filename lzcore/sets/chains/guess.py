"""Where a search along a chain stands, and how that is carried over when the chain changes.

On a slow plant one sample changes little: the same old readings bind, with nearly the same multipliers.
"""

from typing import NamedTuple

import numpy as np

from lzcore.forms import Array, Indices
from lzcore.kernels import TINY
from lzcore.kernels.sweeps import UNIT, Fixed
from lzcore.sets.chains.chain import Chain, Stage
from lzcore.sets.chains.effort import FIRST_CARE
from lzcore.sets.chains.filtering import Factor

SHARE, SCATTER, DEVIATION = range(3)
"""The rows of `Guess.weights`."""

SCALE, RATIO, NEWEST = range(3)
"""The rows of `Guess.gauges`."""

RECENT = 4
"""So many of the newest stages matter for their age, and the others for their data."""

_FLEETING = 0.3  # a bound that has this share in the newest stage owes nothing to particular readings
_SAME_SENSOR = 0.999  # the cosine from which two stages' constraints are taken for readings of one sensor
_MOST_FIXED = np.iinfo(np.int16).max


class Guess(NamedTuple):
    """A point for each direction. Row i of an objective has the directions 2i, downwards, and 2i + 1.

    Attributes
    ----------
    z : ndarray
        A row for each variable and a column for each direction. Clipped to the unit box, a column is the
        extreme point; the rest of it is the variables' prices times their variances.
    weights : ndarray
        For each variable: its share of the widths, how much the extreme points differ in it, and the
        standard deviation that the filter gives it.
    gauges : ndarray
        For each direction: the unit of its prices, what that should be in standard deviations of the filter,
        and the newest stage's share of its bound.
    watched : int
        How many rows of the objective, the last ones, were the newest stage's constraints.
    age : int
        The steps since the older stages were last weighed.
    steps, care : int
        The steps since the search began, and how much work the next one does; see `effort.care_after`.
    factors : tuple
        The filter under these weights, for as many of the first stages as it is at hand.
    """

    z: Fixed
    weights: Array
    gauges: Array
    watched: int = 0
    age: int = 0
    steps: int = 0
    care: int = FIRST_CARE
    factors: tuple[Factor, ...] = ()

    @classmethod
    def blank(cls, variables: int, rows: int, watched: int = 0) -> "Guess":
        weights = np.ones((3, variables))
        weights[SHARE] /= max(variables, 1)
        return cls(np.zeros((variables, 2 * rows), np.int16), weights, np.ones((3, 2 * rows)), watched)

    @property
    def _new_share(self) -> float:
        """What a variable that has not been searched starts with: new ones tend to matter much."""
        return float(self.weights[SHARE].max(initial=1e-3)) / 4

    def for_other_rows(self, chain: Chain, rows: int) -> "Guess":
        """A start for new directions, in a chain whose last stage may differ: the middle of these points."""
        blank, known = Guess.blank(chain.starts[-1], rows), chain.starts[-2]
        if self.z.shape[1]:
            blank.z[:known] = np.clip(self.z[:known], -int(UNIT), int(UNIT)).mean(axis=1, keepdims=True)
        blank.weights[:, :known] = self.weights[:, :known]
        blank.weights[SHARE, known:] = self._new_share
        return blank

    def fitted(self, chain: Chain) -> "Guess":
        """For a last stage that has gained generators or constraints since it was searched."""
        if chain.starts[-1] == len(self.z):
            return self
        first, stage = chain.starts[-2], chain.stages[-1]
        g = min(len(self.z) - first - self.watched, stage.generators)
        p = min(self.watched, stage.constraints)
        to = np.r_[: first + g, first + stage.generators + np.arange(p)]
        source = np.r_[: first + g, len(self.z) - self.watched + np.arange(p)]
        z, weights, *_ = Guess.blank(chain.starts[-1], self.z.shape[1] // 2)
        if len(chain.stages) > 1:
            like = _counterparts(stage, chain.stages[-2])
            weights[:, first + np.flatnonzero(like >= 0)] = self.weights[
                :, chain.starts[-3] + like[like >= 0]
            ]
        z[to], weights[:, to] = self.z[source], self.weights[:, source]
        return self._replace(z=z, weights=weights)

    def without_oldest(self, variables: int, r: int, summarised: bool) -> "Guess":
        """For a chain whose first ``variables`` have given way to a summary of r values."""
        # A summary has r inputs and r slacks. If there was one before, it is much like the new one.
        first = self if summarised else Guess.blank(2 * r, self.z.shape[1] // 2)
        z = np.vstack([first.z[: 2 * r], self.z[variables:]])
        weights = np.hstack([first.weights[:, : 2 * r], self.weights[:, variables:]])
        weights[SHARE, : 2 * r] *= self.weights[SHARE, :variables].sum() / (
            weights[SHARE, : 2 * r].sum() + TINY
        )
        return self._replace(z=z, weights=weights, age=0, factors=())

    def extended(self, chain: Chain, n: int) -> "Guess":
        """For a chain with one more stage, whose objective is the same n rows and then its constraints."""
        stages, starts = chain.stages, chain.starts
        known, stage = starts[-2], stages[-1]
        before = _counterparts(stage, stages[-2])
        readings = np.maximum(before[stage.generators :] - stages[-2].generators, 0)
        rows = np.append(np.arange(n), np.where(readings < self.watched, n + readings, 0))
        columns = np.repeat(2 * rows, 2) + np.arange(2 * len(rows)) % 2
        same = np.array_equal(columns, np.arange(self.z.shape[1]))
        z, gauges = np.zeros((starts[-1], len(columns)), np.int16), self.gauges[:, columns]
        z[:known] = self.z[:known] if same else self.z[:known, columns]
        weights = np.ones((3, starts[-1]))
        weights[:, :known], weights[SHARE, known:] = self.weights[:, :known], self._new_share

        # Among the newest stages, shares move along with time. So do the prices of a fleeting bound.
        first = max(len(stages) - RECENT, 1)
        later, earlier = [], []
        for j in range(first, len(stages)):
            like = before if j == len(stages) - 1 else _counterparts(stages[j], stages[j - 1])
            later.append(starts[j] + np.flatnonzero(like >= 0))
            earlier.append(starts[j - 1] + like[like >= 0])
        weights[DEVIATION, later[-1]] = weights[DEVIATION, earlier[-1]]
        weights[SHARE, np.concatenate(later[-2:])] = weights[SHARE, np.concatenate(earlier[-2:])]
        to, source = np.concatenate(later[1 - RECENT :]), np.concatenate(earlier[1 - RECENT :])
        old, new = z[source].astype(np.float32), z[to].astype(np.float32)
        variances = np.square(weights[DEVIATION, to] / weights[DEVIATION, source])
        moved = (old - np.clip(old, -UNIT, UNIT)) * variances[:, None]
        new += np.minimum(gauges[NEWEST] / _FLEETING, 1.0) * (moved + np.clip(new, -UNIT, UNIT) - new)
        z[to] = np.clip(new, -_MOST_FIXED, _MOST_FIXED)
        return self._replace(z=z, weights=weights, gauges=gauges, watched=stage.constraints)


def _counterparts(stage: Stage, other: Stage) -> Indices:
    """For each variable of a stage, the one that plays its part in another stage, or -1."""
    g, p = stage.generators, stage.constraints
    places = np.arange(g + p)
    places[other.generators : g] = -1
    places[g:] += other.generators - g
    if p != other.constraints:  # some readings are missing from one of them
        places[g:] = -1
        if other.constraints and 0 < stage.inputs == other.inputs:
            ours, theirs = (each.matrix[: each.constraints, : each.inputs] for each in (stage, other))
            ours, theirs = (rows / (np.linalg.norm(rows, axis=1)[:, None] + TINY) for rows in (ours, theirs))
            cosines = ours @ theirs.T
            places[g:] = np.where(
                cosines.max(axis=1) > _SAME_SENSOR, other.generators + cosines.argmax(axis=1), -1
            )
    return places
