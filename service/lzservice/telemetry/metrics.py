"""Prometheus metrics. No label holds a user's text, so the number of series is bounded."""

import os

from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)

REQUESTS = Histogram(
    "linezono_request_duration_seconds",
    "Time to answer an HTTP request.",
    ["method", "route", "status"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5, 30),
)
SAMPLES = Counter("linezono_samples", "Samples stored.", ["kind"])
ALARMS = Counter("linezono_alarms", "Times that the data were proved to contradict a model.", ["kind"])
RACES = Counter("linezono_commit_races", "Commits redone because another process wrote first.", ["kind"])
LONG_COMPUTATIONS = Gauge(
    "linezono_long_computations",
    "Computations that are held to a share of the cores.",
    multiprocess_mode="livesum",
)
STORE_ERRORS = Counter("linezono_store_errors", "Store commands that failed or timed out.")


def exposition() -> bytes:
    """Return the metrics as text, summed over the API processes of one ``linezono serve``."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
