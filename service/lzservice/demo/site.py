"""The plants beside the battery: tanks and ovens, of which three need attention."""

import math
import time
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from itertools import count
from typing import Any

import numpy as np

from lzservice.client import Client
from lzservice.demo.battery import DT

Samples = Iterator[dict[str, Any]]

ALARMED, OVERFILLED, SILENT = "oven-2", "tank-2", "tank-3"
_SENT_EVERY = 0.15  # seconds, at the most

_TANKS: dict[str, Any] = {
    "A": [[0.9, 0], [0.1, 0.95]],
    "B": [[0.02], [0]],
    "C": [[0, 1]],
    "W": {"radius": 0.004},
    "V": {"radius": 0.02},
    "states": ["header", "basin"],
    "inputs": ["pump"],
    "outputs": ["gauge"],
    "units": {"header": "m", "basin": "m", "pump": "L/s", "gauge": "m"},
    "dt": DT,
}
_OVEN = {
    "states": ["air"],
    "inputs": ["power"],
    "outputs": ["front", "back"],
    "parameters": {"loss": {"lower": 0.02, "upper": 0.06}},
    "noise": {"draught": {"radius": 0.3}, "v1": {"radius": 0.5}, "v2": {"radius": 0.5}},
    "equations": [
        "next(air) = air + 0.5*power - loss*(air - 20) + draught",
        "front = air + v1",
        "back = air + v2",
    ],
    "units": {"air": "°C", "front": "°C", "back": "°C", "power": "kW", "loss": "1/step"},
    "dt": DT,
}
_MORNING = datetime.fromisoformat(f"{date.today()}T06:00")


def stamp(k: int) -> str:
    """Return the time of sample `k` on the simulated clock."""
    return (_MORNING + timedelta(seconds=k * DT)).isoformat()


def _tanks(pump: float, seed: int) -> Samples:
    """A pump fills a header tank, which drains into a basin. It runs up to about `pump` L/s."""
    random, levels = np.random.default_rng(seed), np.array([1.0, 2.0])
    for k in count():
        u = round(5 + (pump - 5) * min(k / 80, 1) + 0.5 * math.sin(k / 15 + seed), 1)
        yield {"u": [u], "y": [levels[1] + random.uniform(-0.02, 0.02)]}
        levels = np.dot(_TANKS["A"], levels) + np.dot(_TANKS["B"], [u]) + random.uniform(-0.004, 0.004, 2)


def _oven(has_loose_contact: bool, seed: int) -> Samples:
    """A heater and two thermocouples. A loose contact makes the back one read high now and then."""
    random, air = np.random.default_rng(seed), 178.0
    for k in count():
        power = 12.4 + 0.4 * (k // 50 % 2)
        readings = air + random.uniform(-0.5, 0.5, 2)
        readings[1] += 6 * (has_loose_contact and 95 <= k % 280 < 98)
        yield {"u": [power], "y": readings}
        air += 0.5 * power - 0.04 * (air - 20) + random.uniform(-0.3, 0.3)


class Site:
    """Registers the plants, and streams them in step with the battery."""

    def __init__(self, client: Client, stale_after: float) -> None:
        tanks = {"model": _TANKS, "limits": {"overflow": {"direction": {"basin": 1}, "upper": 3}}}
        oven = {
            "model": _OVEN,
            "on_inconsistent": "isolate",
            "limits": {"curing range": {"direction": {"air": 1}, "lower": 170, "upper": 185}},
        }
        plants: dict[str, tuple[dict[str, Any], Samples]] = {
            "oven-1": (oven, _oven(False, 1)),
            ALARMED: (oven, _oven(True, 2)),
            "tank-1": (tanks, _tanks(5, 3)),
            OVERFILLED: (tanks, _tanks(9, 4)),
            SILENT: (tanks, _tanks(6, 5)),
        }
        self._plants = [
            (client.register(id, **fields, stale_after=3 if id == SILENT else stale_after), samples)
            for id, (fields, samples) in plants.items()
        ]
        self._next_k, self._sent_at = 0, -math.inf

    def catch_up(self, k: int) -> None:
        """Send the samples up to `k`, unless some went a moment ago. `SILENT` sends only once."""
        if time.monotonic() < self._sent_at + _SENT_EVERY:
            return
        for system, samples in self._plants:
            if system.id != SILENT or self._next_k == 0:
                system.send_batch(
                    {"k": i, "time": stamp(i), **next(samples)} for i in range(self._next_k, k + 1)
                )
        self._next_k, self._sent_at = k + 1, time.monotonic()
