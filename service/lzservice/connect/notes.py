"""Log lines about one system or source. A fault that comes with every value is told once a minute."""

import logging
import time
from collections import Counter
from collections.abc import Hashable

_log = logging.getLogger("lzservice.connect")
_QUIET_SECONDS = 60


class Notes:
    """Logs with fields that say whom it is about, such as ``system="heater"``."""

    def __init__(self, **about: str) -> None:
        self._about = about
        self._told: dict[Hashable, float] = {}
        self._untold: Counter[Hashable] = Counter()

    def tell(self, message: str) -> None:
        """Log what went well."""
        _log.info(message, extra={"fields": self._about})

    def warn(self, kind: Hashable, message: str, trace: BaseException | None = None) -> None:
        """Log a fault, unless one of its kind was logged lately. `repeats` counts those that were not."""
        if time.monotonic() < self._told.get(kind, -_QUIET_SECONDS) + _QUIET_SECONDS:
            self._untold[kind] += 1
            return
        self._told[kind] = time.monotonic()
        repeats = {"repeats": self._untold.pop(kind)} if kind in self._untold else {}
        _log.warning(message, exc_info=trace, extra={"fields": self._about | repeats})

    def mended(self, kind: Hashable, message: str | None = None) -> None:
        """If a fault of this kind was logged, log its end. The next one is then logged at once."""
        self._untold.pop(kind, None)
        if self._told.pop(kind, None) is not None and message:
            self.tell(message)
