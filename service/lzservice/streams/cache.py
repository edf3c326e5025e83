"""What one process remembers of the streams, within its memory."""

from collections.abc import Hashable
from operator import itemgetter
from typing import Any

from cachetools import LRUCache

_LARGE_BYTES = 2**22


class Cache:
    """The most recently used values. Large ones have a room of their own, and push out no small one."""

    def __init__(self, small_bytes: int, large_bytes: int) -> None:
        self._small: LRUCache[Hashable, tuple[int, Any]] = LRUCache(small_bytes, itemgetter(0))
        self._large: LRUCache[Hashable, tuple[int, Any]] = LRUCache(large_bytes, itemgetter(0))

    def get(self, key: Hashable) -> Any:
        """Return the value under `key`, or None."""
        found = self._small.get(key) or self._large.get(key)
        return found and found[1]

    def put(self, key: Hashable, value: object, weight: int) -> None:
        """Keep a value of about `weight` bytes."""
        room, other = (self._small, self._large) if weight < _LARGE_BYTES else (self._large, self._small)
        if key in other:
            del other[key]
        # A stream is of use only with both its tracker and its position, so any two values fit.
        room[key] = (min(weight, int(room.maxsize) // 2), value)

    def drop(self, key: Hashable) -> None:
        """Forget the value under `key`, if there is one."""
        self._small.pop(key, None)
        self._large.pop(key, None)
