"""How much work a step on a window may do. No clock is read, so that every machine does the same."""

from lzcore.sets.chains.chain import Chain, Stage
from lzcore.sets.lifted import Lifted

NEGLIGIBLE = 0.002
"""The oldest stages are summarised while their share of the widths stays below this."""

QUERY_ROUNDS = 24

_LONGEST = 256  # stages
_MOST_POINTS = 1 << 24  # variables times directions: two bytes each in a State
_MOST_PRODUCTS = 3e10  # multiplications in one pass through a window


N = 16


def pays(rows: Lifted, states: int) -> bool:
    """Whether a set has grown so large that a window bounds its states faster than the simplex."""
    return states > N


def products(stage: Stage, directions: int) -> int:
    """The multiplications of one pass through a stage."""
    return len(stage.c) * (stage.inputs + stage.variables) * directions


def length(stage: Stage, directions: int) -> tuple[int, int]:
    """The most stages like this one that a window keeps, and every how many steps it is shortened."""
    work = max(products(stage, directions), 1)
    wanted = _LONGEST if work < 500_000 else _LONGEST // 2
    longest = int(
        max(min(wanted, _MOST_POINTS / max(stage.variables * directions, 1), _MOST_PRODUCTS / work), 4)
    )
    return longest, min(8, longest // 4)


def rounds(chain: Chain, directions: int) -> int:
    """A short window has much to learn from each sample, and is cheap."""
    usual = 11 if products(chain.stages[-1], directions) < 2e6 else 8
    return (
        usual
        if products(chain.stages[-1], directions) > 1e8
        else max(usual, min(30, 200 // len(chain.stages)))
    )


def cold(rounds: int) -> tuple[int, ...]:
    """The rounds between one weighing and the next, for a search that has nothing to start from."""
    return 1, 2, rounds // 2, rounds
