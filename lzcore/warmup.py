"""Compilation of the kernels ahead of their first use."""

import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lzcore.estimation.joint import Prior
from lzcore.estimation.observer import Observer
from lzcore.estimation.planner import Planner
from lzcore.kernels import reduction, simplex, tableau
from lzcore.model import Model
from lzcore.sets.chains.effort import MANY_STATES
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import NO_BASES, Lifted


def warm_up(*, small_only: bool = False) -> None:
    """Compile the kernels, or load them from numba's cache, so that no later call waits for them.

    With ``small_only``, those for large plants and for input designs are left until their first use.
    """
    for part in _parts(small_only):
        part()
    for n in (2,) if small_only else (2, MANY_STATES + 1):  # the larger plant always goes on a window
        observer = Observer(_plant(n))
        observer.step(observer.step(observer.start(), y=np.zeros(n)), y=np.ones(n))


def fill_cache(*, small_only: bool = False) -> None:
    """Compile the kernels of `warm_up` for later processes, on several cores at once."""

    def in_a_process(part: Callable[[], None]) -> None:
        code = f"from {part.__module__} import {part.__name__} as part; part()"
        subprocess.run([sys.executable, "-P", "-c", code], check=True)

    with ThreadPoolExecutor(os.cpu_count()) as cores:
        list(cores.map(in_a_process, _parts(small_only)))
    if not small_only:
        warm_up()  # a window needs the other kernels first


def _parts(small_only: bool) -> list[Callable[[], None]]:
    """The longest come first, and they share no kernel."""
    return [_bounds, _steps] if small_only else [_bounds, _steps, tableau.warm_up]


def _plant(n: int) -> Model:
    return Model(A=np.eye(n), C=np.eye(n), W={"radius": 1.0}, V={"radius": 1.0})


def _bounds() -> None:
    one, matrix = np.ones(1), np.ones((1, 1))
    Lifted(matrix, one, one, 1).box(1, np.zeros(1))
    simplex.certify(one, matrix, one, one, one, np.zeros(1))


def _steps() -> None:
    one, matrix, thrift, planner = np.ones(1), np.ones((1, 1)), reduction.NO_THRIFT, Planner(_plant(1))
    reduction.reduce(matrix, one, one, one, NO_BASES, matrix, 1, 0, 1, thrift, thrift)
    reduction.errors_matter(matrix, one, 1)
    transition = planner.transition(Quotient.leading(1, 1), b"", b"\0")
    transition.apply(Prior(Lifted(matrix, one, one, 1), one), np.zeros(0), one)
