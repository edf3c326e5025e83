"""Prometheus metrics. The only label with a user's text is a capped `id`, so the series are bounded."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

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


class Census(NamedTuple):
    """For each health: how many streams have it, and the first ids of those that need attention."""

    counts: Mapping[str, int]
    named: Mapping[str, Sequence[str]]


class _Fleet(Collector):
    """What the store says of each kind of stream, which is the same from every process."""

    def __init__(self, censuses: Mapping[str, Census] | None) -> None:
        self._censuses = censuses

    def collect(self) -> Iterator[GaugeMetricFamily]:
        is_up = self._censuses is not None
        yield GaugeMetricFamily("linezono_store_up", "1 if the store answered this scrape.", value=is_up)
        counts = GaugeMetricFamily("linezono_health", "Streams by health.", labels=["kind", "health"])
        named = GaugeMetricFamily(
            "linezono_attention", "1 for a stream that needs attention.", labels=["kind", "health", "id"]
        )
        for kind, census in (self._censuses or {}).items():
            for health, count in census.counts.items():
                counts.add_metric([kind, health], count)
                for id in census.named.get(health, ()):
                    named.add_metric([kind, health, id], 1)
        yield from (counts, named)


def exposition(censuses: Mapping[str, Census] | None) -> bytes:
    """Return the metrics as text, summed over the API processes of one ``linezono serve``.

    `censuses` has one for each kind of stream, or is None if the store did not answer.
    """
    registry = REGISTRY
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry) + generate_latest(_Fleet(censuses))
