"""Guaranteed state estimation for linear descriptor systems, with line zonotopes.

The method is that of Rego, Raimondo and Raffo, "Line zonotopes: A tool for state estimation and
fault diagnosis of unbounded and descriptor systems", arXiv:2401.10239. Fault diagnosis is in
`lzcore.diagnosis`. The package keeps no state and does no I/O.
"""

from lzcore.errors import EmptySet, InvalidInput, LzError, NumericalOverflow
from lzcore.estimation.analysis import Analysis, analyze
from lzcore.estimation.bank import Bank, BankState
from lzcore.estimation.budget import Budget
from lzcore.estimation.limits import Limit
from lzcore.estimation.observer import Observer
from lzcore.estimation.state import State
from lzcore.interruption import interruptible
from lzcore.model import Model
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.warmup import warm_up

__all__ = [
    "Analysis",
    "Bank",
    "BankState",
    "Budget",
    "EmptySet",
    "InvalidInput",
    "Limit",
    "LineZonotope",
    "LzError",
    "Model",
    "NumericalOverflow",
    "Observer",
    "State",
    "analyze",
    "interruptible",
    "warm_up",
]
