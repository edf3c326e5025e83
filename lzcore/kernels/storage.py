"""Where compiled kernels are kept between processes.

numba reads its cache only from a folder that it can also write to, so a container with a read-only
file system would compile everything again in each process. This cache reads from every place that
numba knows, and writes to the first one that allows it.
"""

import logging
from collections.abc import Callable
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)


def _reader(place: type) -> Any:
    """numba's cache class for one place, without its test that the place is writable."""
    unchecked = type(place.__name__, (place,), {"ensure_cache_path": lambda self: None})
    files = type("Files", (caching.CompileResultCacheImpl,), {"_locator_classes": [unchecked]})
    return type("Reader", (caching.FunctionCache,), {"_impl_class": files})


_CHOSEN, _BESIDE_SOURCE, _USERS = map(
    _reader, (caching.UserProvidedCacheLocator, caching.InTreeCacheLocator, caching.UserWideCacheLocator)
)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The stored machine code of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would import its whole compiler here, which takes 0.3 s. Loading needs its runtime alone.
        rtsys.initialize(context)
        for reader in [_CHOSEN] * bool(caching.config.CACHE_DIR) + [_BESIDE_SOURCE, _USERS]:
            try:
                if (compiled := reader(self._function)._load_overload(signature, context)) is not None:
                    return compiled
            except OSError as error:
                log.debug("A cache of compiled kernels cannot be read: %s", error)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            caching.FunctionCache(self._function).save_overload(signature, compiled)
        except (RuntimeError, OSError) as error:
            log.warning(
                "%s is compiled again by every process; set NUMBA_CACHE_DIR to a writable folder (%s)",
                self._function.__name__,
                error,
            )
