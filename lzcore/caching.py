"""What an object computes once and keeps."""

import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class cached(Generic[T]):
    """Like `functools.cached_property`, but with no lock: in Python 3.11 all instances share that one."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value: T = vars(instance).setdefault(self._compute.__name__, self._compute(instance))
        return value


def remembering(method: Callable[..., T], size: int | None) -> Callable[..., T]:
    """A bound method that keeps its latest results, for its own object to hold.

    It refers to that object weakly. A plain `lru_cache` would make a cycle, and the matrices of an observer
    that is no longer used would stay until Python's next full collection, which may never come.
    """
    bound = weakref.WeakMethod(method)

    def call(*args: Any, **kwargs: Any) -> T:
        alive = bound()
        assert alive is not None, "the method has outlived its object"
        return alive(*args, **kwargs)

    return lru_cache(size)(call)
