"""The compiled inner loops.

They work on a *lifted* set ``(L, c, e)``. With ξ in the unit box, row i is ``c[i] + L[i] @ ξ``,
give or take ``e[i]``. The first rows are values; the rest are constraints, which must be zero.
``e`` holds sensor noise and every rounding error made so far.

``scores`` has one entry for each generator and then each constraint's slack: its recent share of
the widths. Scores steer the work and never enter a bound.
"""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from lzcore.kernels.storage import KernelCache

ROUNDOFF = 2.0**-53 * (1 + 2.0**-20)
"""The unit roundoff, with room for the second-order terms of each error bound."""

TINY = 1e-140
"""The least error of any row. It covers underflow, and its square is still a normal number."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused; the error bounds hold for any order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


@cache
def _sources(path: Path) -> frozenset[Path]:
    """A file of kernels, and every file of this package that it draws on."""
    here = Path(__file__)
    imported = re.findall(r"^from lzcore\.kernels\.(\w+) import", path.read_text("utf-8"), re.MULTILINE)
    return frozenset({here, path}).union(*(_sources(here.with_stem(name)) for name in imported))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where there is a place for it."""
    # numba's cache notices a change to a function's own file only, so the name carries the others' checksum.
    sources = sorted(_sources(Path(function.__code__.co_filename)))
    function.__qualname__ += f"_{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    # Unlike njit, this does not compile a copy for each constant that a caller passes.
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a routine into its callers. It cannot allocate, and so counts no references."""
    options = {"forceinline": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, register_jitable(**options, **_OPTIONS)(function))
