"""What a design reports, while it runs and when it ends."""

from dataclasses import dataclass
from typing import Literal

from lzcore.diagnosis.tubes.family import Pair
from lzcore.errors import LzError
from lzcore.forms import Array
from lzcore.sets.line_zonotope import LineZonotope

Outcome = Literal["optimal", "feasible", "infeasible", "unknown"]
Chooser = Literal["milp", "incumbent", "local_search"]


@dataclass(frozen=True)
class Progress:
    """Where a running design stands: its horizon, and the best cost and the bound there, if any."""

    horizon: int
    cost: float | None
    lower_bound: float | None


@dataclass(frozen=True, eq=False)
class Design:
    """The answer of `design`.

    Attributes
    ----------
    outcome : {"optimal", "feasible", "infeasible", "unknown"}
        With an input: whether its cost is within 0.1% of ``lower_bound``. Without one: whether it is
        proved that none exists.
    horizon : int
    inputs : (horizon + 1, m) ndarray or None
        Proved to separate every pair on the unreduced tubes, none of them empty.
    cost : float or None
    lower_bound : float or None
        No allowed input of this horizon with every margin at least epsilon costs less.
    margins : dict
        As in `Verification`; empty without an input.
    inseparable : tuple of pairs of names
        The pairs that no allowed input is able to separate, each by proof.
    message : str
        For people: what was found, or what might help.
    initial : dict
        Each model's set of step 0 that the proofs rest on, or None for R^n.
    chosen_by : {"milp", "incumbent", "local_search"} or None
        ``milp`` if the input is a solution that OR-Tools returned, which may be its hint; ``incumbent`` if
        none beat the problem's own. ``local_search`` is left if OR-Tools failed or the time ran out first.
    solver_failures : tuple of str
        Each distinct error of OR-Tools. They are logged too.
    """

    outcome: Outcome
    horizon: int
    inputs: Array | None
    cost: float | None
    lower_bound: float | None
    margins: dict[Pair, float]
    inseparable: tuple[Pair, ...]
    message: str
    initial: dict[str, LineZonotope | None]
    chosen_by: Chooser | None = None
    solver_failures: tuple[str, ...] = ()


class SolverFailure(LzError):
    """OR-Tools raised an error, or gave up on the numbers. `design` logs it, reports it and goes on."""
