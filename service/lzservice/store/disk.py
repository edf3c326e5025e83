"""Keeping the embedded store from filling its disk.

Valkey appends each write to a log, and exits if it cannot. A deletion is a write too: space comes back only
when the log is compacted, which takes room for a second copy of the data. So a guard watches the disk, and
stops the store from taking new data while that room, and a reserve, are still there.
"""

import logging
import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path
from typing import Any

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

log = logging.getLogger(__name__)

_MIB = 2**20
_LOOK_SECONDS = 0.05
_SETTLE_SECONDS = 1.0  # for the space of a replaced log to come back


class Mode(Enum):
    """Which writes the store takes."""

    ALL = "all"
    #: Deletions, and the jobs that it has.
    SHRINKING = "shrinking"
    NONE = "none"

    @property
    def options(self) -> dict[str, str]:
        """The server's settings that bring it about."""
        return {
            # Over its memory, it runs only the scripts that are marked `allow-oom`.
            "maxmemory": "1" if self is Mode.SHRINKING else "0",
            "auto-aof-rewrite-percentage": "100" if self is Mode.ALL else "0",
            # Short of replicas, it refuses every write. It still logs the keys that expire, and survives a
            # failure of that only if it has not promised to sync each write.
            "min-replicas-to-write": "1" if self is Mode.NONE else "0",
            "appendfsync": "no" if self is Mode.NONE else "always",
        }


class DiskGuard:
    """Sets the `Mode` of the server at `socket` by the room on the disk of `folder`.

    Parameters
    ----------
    reserve_mb : int, optional
        What to leave free besides the room to compact. By default 64, or an eighth of a smaller disk.
    """

    def __init__(self, folder: Path, socket: Path, reserve_mb: int | None) -> None:
        self._folder = folder
        self._server: Any = Redis(
            unix_socket_path=str(socket), socket_timeout=1, retry=Retry(NoBackoff(), 0), protocol=2
        )
        total = shutil.disk_usage(folder).total
        self._is_measurable = total > 0  # some network file systems report no size
        self._reserve = reserve_mb * _MIB if reserve_mb else min(64 * _MIB, total // 8)
        # A file that we give up when something else has filled the disk, to have room for deletions.
        self._ballast, self._ballast_size = folder / "ballast", min(self._reserve // 4, 4 * _MIB)
        self._floor = self._ballast_size // 4
        self._mode = Mode.ALL
        self._applied: Mode | None = None
        self._compacting_since: float | None = None
        self._settled_at = self._compact_at = self._ballast_at = 0.0

    def options_at_start(self) -> dict[str, str]:
        """Make ready for a server that is about to start, and return its settings."""
        for leftover in self._folder.glob("temp-rewriteaof-*.aof"):  # of a compaction that was killed
            leftover.unlink(missing_ok=True)
        self._applied = None
        return self._mode.options

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Guard the disk from a thread, until the block ends."""
        done = threading.Event()

        def watch() -> None:
            while not done.wait(_LOOK_SECONDS):
                try:
                    self._look()
                except OSError as error:
                    log.error("The disk of %s cannot be watched: %s", self._folder, error)
                    done.wait(10)

        thread = threading.Thread(target=watch, name="disk guard", daemon=True)
        if self._is_measurable:
            self._look()
            thread.start()
        try:
            yield
        finally:
            done.set()
            if thread.is_alive():
                thread.join()
            self._server.close()

    def _look(self) -> None:
        free = shutil.disk_usage(self._folder).free
        if free < self._floor:
            self._ballast.unlink(missing_ok=True)
            free = shutil.disk_usage(self._folder).free
        if free >= self._log_size() + 2 * self._reserve + self._ballast_size:  # plenty, whatever the data
            self._set(Mode.ALL, free, 0)
            self._keep_ballast()
        elif (info := self._info()) is None:
            self._set(self._mode_for(free, None), free, 0)
        else:
            # The data take less room in a compact log than in memory, or in the present log.
            data = min(info["used_memory_dataset"], info["aof_current_size"])
            settled = self._is_settled(info)
            self._set(self._mode_for(free, data if settled else None), free, data)
            if settled and self._should_compact(free, data):
                self._compacting_since = time.monotonic()
                with suppress(RedisError):  # the server logs why, and a later look tries again
                    self._server.bgrewriteaof()

    def _mode_for(self, free: int, data: int | None) -> Mode:
        """`data` is None while the room to compact is in use, or not known."""
        if free < self._floor:
            return Mode.NONE
        if self._mode is Mode.ALL:
            needed = self._reserve // 2 if data is None else data + self._reserve
            return Mode.ALL if free >= needed else Mode.SHRINKING
        # It takes a second reserve to open again, so that readiness does not flicker.
        return Mode.ALL if data is not None and free >= data + 2 * self._reserve else Mode.SHRINKING

    def _should_compact(self, free: int, data: int) -> bool:
        appended, worthwhile = self._log_size(".incr.aof"), self._reserve // 4
        if not appended or free < data + self._floor or time.monotonic() < self._compact_at:
            return False
        if self._mode is not Mode.ALL or self._log_size() > 2 * data + worthwhile:  # as after deletions
            return True
        return free < data + 2 * self._reserve and appended > worthwhile

    def _is_settled(self, info: dict[str, Any]) -> bool:
        """Tell whether no compaction holds space. After each, rest for longer than it took."""
        now = time.monotonic()
        if info["aof_rewrite_in_progress"] or info["aof_rewrite_scheduled"]:
            self._compacting_since = self._compacting_since or now
            return False
        if self._compacting_since is not None:
            self._settled_at = now + _SETTLE_SECONDS
            self._compact_at = now + 2 * (now - self._compacting_since)
            self._compacting_since = None
        return now >= self._settled_at

    def _set(self, mode: Mode, free: int, data: int) -> None:
        if mode is not self._mode:
            self._mode = mode
            self._announce(free, data + 2 * self._reserve)
        if mode is not self._applied:
            with suppress(RedisError):  # it is starting, and the next look tries again
                self._server.config_set(*(part for pair in mode.options.items() for part in pair))
                self._applied = mode

    def _announce(self, free: int, needed: int) -> None:
        disk = f"The disk of {self._folder}"
        fields = {"fields": {"free_bytes": free}}
        if self._mode is Mode.ALL:
            log.info("%s has room again, and the store takes writes", disk, extra=fields)
        elif self._mode is Mode.NONE:
            log.error("%s is full. Reads go on, but no write or deletion; free space", disk, extra=fields)
        else:
            log.error(
                "%s is nearly full, with %.1f MB free. Reads and deletions go on, but new data need "
                "at least %.1f MB; free space, or delete systems",
                *(disk, free / 1e6, needed / 1e6),
                extra=fields,
            )

    def _info(self) -> dict[str, Any] | None:
        """Return the server's figures, unless it is down or loading."""
        with suppress(RedisError):
            info: dict[str, Any] = self._server.info("memory", "persistence")
            if not info["loading"] and "aof_current_size" in info:
                return info
        return None

    def _log_size(self, suffix: str = "") -> int:
        """Return the bytes in the log's files. Those since the last compaction end in ``.incr.aof``."""
        size = 0
        with suppress(FileNotFoundError), os.scandir(self._folder / "appendonlydir") as files:
            for file in files:
                with suppress(FileNotFoundError):  # a compaction has just replaced it
                    size += file.stat().st_size if file.name.endswith(suffix) else 0
        return size

    def _keep_ballast(self) -> None:
        if time.monotonic() >= self._ballast_at:
            self._ballast_at = time.monotonic() + 1
            if not self._ballast.exists() or self._ballast.stat().st_size != self._ballast_size:
                with suppress(OSError):  # the store works without it
                    self._ballast.write_bytes(os.urandom(self._ballast_size))  # zeros might take no room
