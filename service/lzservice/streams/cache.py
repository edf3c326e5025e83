"""What one process remembers of the streams, within its memory."""

from collections.abc import Hashable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from cachetools import LRUCache

_LARGE_BYTES = 2**22


@dataclass(slots=True)
class _Item:
    value: object
    weight: int


class Cache:
    """The most recently used values. Large ones have a room of their own, and push out no small one."""

    def __init__(self, small_bytes: int, large_bytes: int) -> None:
        self._small: LRUCache[Hashable, _Item] = LRUCache(small_bytes, attrgetter("weight"))
        self._large: LRUCache[Hashable, _Item] = LRUCache(large_bytes, attrgetter("weight"))

    def get(self, key: Hashable) -> Any:
        """Return the value under `key`, or None."""
        item = self._small.get(key) or self._large.get(key)
        return item and item.value

    def put(self, key: Hashable, value: object, weight: int) -> None:
        """Keep a value of about `weight` bytes."""
        room = self._small if weight < _LARGE_BYTES else self._large
        # A stream is of use only with both its tracker and its position, so any two values fit.
        weight = min(weight, int(room.maxsize) // 2)
        if (item := room.get(key)) and item.weight == weight:  # as after most posts
            item.value = value
        else:
            self.drop(key)
            room[key] = _Item(value, weight)

    def drop(self, key: Hashable) -> None:
        """Forget the value under `key`, if there is one."""
        self._small.pop(key, None)
        self._large.pop(key, None)
