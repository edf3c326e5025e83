"""Guaranteed state estimation for linear descriptor systems, with line zonotopes.

The method is that of Rego, Raimondo and Raffo, "Line zonotopes: A tool for state estimation and
fault diagnosis of unbounded and descriptor systems", arXiv:2401.10239. Fault diagnosis is in
`lzcore.diagnosis`. The package keeps no state and does no I/O.
"""

from typing import TYPE_CHECKING

from lzcore.errors import EmptySet, InvalidInput, LzError, NumericalOverflow, OutOfOrder
from lzcore.estimation.analysis import Analysis, analyze
from lzcore.estimation.bank import Bank, BankState
from lzcore.estimation.budget import Budget
from lzcore.estimation.limits import Limit
from lzcore.estimation.observer import Observer
from lzcore.estimation.state import State
from lzcore.estimation.tolerant import TolerantObserver, TolerantState
from lzcore.interruption import interruptible
from lzcore.model import Model
from lzcore.monitoring.alarms import Alarm, Reading
from lzcore.monitoring.monitor import BankMonitor, Monitor
from lzcore.monitoring.record import Record
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.warmup import warm_up

if TYPE_CHECKING:
    from lzcore.estimation.calibration import Reference, calibrate, validate

__all__ = [
    "Alarm",
    "Analysis",
    "Bank",
    "BankMonitor",
    "BankState",
    "Budget",
    "EmptySet",
    "InvalidInput",
    "Limit",
    "LineZonotope",
    "LzError",
    "Model",
    "Monitor",
    "NumericalOverflow",
    "Observer",
    "OutOfOrder",
    "Reading",
    "Record",
    "Reference",
    "State",
    "TolerantObserver",
    "TolerantState",
    "analyze",
    "calibrate",
    "interruptible",
    "validate",
    "warm_up",
]


def __getattr__(name: str) -> object:
    """Calibration is loaded on first use, since SciPy's solvers would slow the start of every program."""
    if name not in ("Reference", "calibrate", "validate"):
        raise AttributeError(f"module 'lzcore' has no attribute {name!r}")
    from lzcore.estimation import calibration

    return getattr(calibration, name)
