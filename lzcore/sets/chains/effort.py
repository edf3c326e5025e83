"""How much work a step on a window may do. No clock is read, so that every machine does the same."""

from collections.abc import Sequence

import numpy as np

from lzcore.forms import Array
from lzcore.sets.chains.chain import Chain, Stage, is_sparse
from lzcore.sets.lifted import Lifted

NEGLIGIBLE = 0.002
"""The oldest stages are summarised while their share of the widths stays below this."""

QUERY_ROUNDS = 24
"""The last and longest run of rounds for a question, which has no earlier answer to start from."""

FIRST_CARE, _MOST_CARE = 2, 4

# The simplex serves up to the first number of states, and up to the second while states × entries stay small.
_FEW_STATES, _SOME_STATES, _SMALL_SET = 7, 16, 250_000
# Up to this many it serves while it needs few pivots, as where the bounds rest on a few extreme readings.
MANY_STATES = 64
_FEW_PIVOTS, _MOST_PIVOTS = 32, 160  # for each state; two more with each step, as a window would grow

# Work is counted in the multiplications of a dense matrix product, or what takes as long.
_SPARSE_ENTRY, _VARIABLE = 4, 24  # the work of one, for each direction
_STAGE = 40_000  # and that of visiting a stage at all

_LONGEST = 256  # stages
_LONGEST_HEAVY = 192  # stages, where one pass through each is more work than the next line
_HEAVY = 1e6
_MOST_POINTS = 1 << 24  # variables times directions: two bytes each in a State
_MOST_WORK = 3e10  # in one pass through a window
_SHORTEST = 4  # stages, whatever they cost
_BLOCK = 8  # steps from one shortening to the next, which also weighs the old stages anew

_FEWEST_ROUNDS, _ROUNDS, _MOST_ROUNDS = 8, 12, 32
_VAST = 1e8  # work in one pass through a stage, from which it gets the fewest rounds
_LEAST_PASSES = 256  # rounds times stages: a short window has much to learn from each sample
_CHEAP = 4e8  # rounds times the work of a pass through the window, which the most care may spend
_NEWEST_TIER = 12  # stages, at least
_OLDEST_TIER = 1 / 6  # its share of the widths, beside that of all but the newest tier

_TRIAL_PERIOD, _FIRST_TRIAL = 16, 12  # in steps, and out of turn with the shortening
_SMALL_GAIN, _LARGE_GAIN = 0.005, 0.012  # of the widths
_LIGHT = 1e5  # work in one pass through a stage, below which half those gains count


def pays(rows: Lifted, states: int, pivots: int, steps: int) -> bool:
    """Whether a window would be faster than the simplex, which needs these pivots after these steps."""
    if states <= _SOME_STATES:
        return states > _FEW_STATES and states * rows.L.size > _SMALL_SET
    return states > MANY_STATES or pivots > states * min(_FEW_PIVOTS + 2 * steps, _MOST_PIVOTS)


def work(stage: Stage, directions: int) -> int:
    """That of one pass through a stage."""
    dense = len(stage.c) * (stage.inputs + stage.variables)
    sparse = len(stage.c) * stage.constraints + _SPARSE_ENTRY * int(np.count_nonzero(stage.matrix))
    return ((sparse if is_sparse(stage.matrix) else dense) + _VARIABLE * stage.variables) * directions


def length(stage: Stage, directions: int) -> tuple[int, int]:
    """The most stages like this one that a window keeps, and every how many steps it is shortened."""
    each, points = max(work(stage, directions), 1), max(stage.variables * directions, 1)
    wanted = _LONGEST if each < _HEAVY else min(_LONGEST, _LONGEST_HEAVY)
    longest = int(max(min(wanted, _MOST_POINTS / points, _MOST_WORK / each), _SHORTEST))
    return longest, min(_BLOCK, longest // _SHORTEST)


def rounds(chain: Chain, directions: int, care: int) -> int:
    """Those of the newest tier. They are a multiple of four, so that three `tiers` fit."""
    each = max(work(chain.stages[-1], directions), 1)
    if each > _VAST:
        return _FEWEST_ROUNDS
    passes = max(_LEAST_PASSES, int(_CHEAP / each) if care == _MOST_CARE else 0)
    return min(max(passes // len(chain.stages) // 4 * 4, _ROUNDS), _MOST_ROUNDS)


def tiers(chain: Chain, shares: Array, care: int) -> list[int]:
    """The first stage of each tier. All but the newest hold at most 2^-care of the widths' ``shares``."""
    if len(chain.stages) <= _NEWEST_TIER + 1:
        return [0]
    # The first stage is a summary or the initial set, and says nothing of how fast the shares fade.
    older = np.append(0.0, np.cumsum(shares))[chain.starts[1:-_NEWEST_TIER]]
    starts = np.searchsorted(older - older[0], 2.0**-care * np.array([_OLDEST_TIER, 1.0]))
    return sorted({0, *starts.tolist()})


def is_trial(chain: Chain, steps: int) -> bool:
    """Whether this step searches twice, to see what more work would gain."""
    return steps % _TRIAL_PERIOD == _FIRST_TRIAL and len(chain.stages) > _NEWEST_TIER


def care_after(chain: Chain, care: int, once: Array, twice: Array) -> int:
    """More care if a trial's second search narrowed the widths much, and less if it gained little."""
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(1 - twice / once).clip(0, 1).mean()
    if work(chain.stages[-1], 2 * len(once)) < _LIGHT:
        gain *= 2
    return min(max(care + int(gain > _LARGE_GAIN) - int(gain < _SMALL_GAIN), 0), _MOST_CARE)


def work_to_come(stages: Sequence[Stage], directions: int) -> float:
    """About the most that a step will gain as its window fills: more stages, and then their summary."""
    if stages[0].inputs:  # it has a summary, so it is full
        return 0.0
    newest = stages[-1]
    more = max(length(newest, directions)[0] - len(stages), 0)
    summary = (2 * newest.values) ** 2 * directions
    return 2 * _ROUNDS * (more * (work(newest, directions) + _STAGE) + summary)


def cold(rounds: int) -> tuple[int, ...]:
    """The rounds between one weighing and the next, for a search that has nothing to start from."""
    return 1, 2, rounds // 2, rounds
