"""A log and what happens along it, played into a feed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lzservice.cli.replaying.feeds import Feed, Result
from lzservice.cli.replaying.late import Schedule
from lzservice.files.logs import Log, Sample
from lzservice.streams.system import SystemTracker


class Outcome(NamedTuple):
    """A sample and its result; or, with no sample, what an acknowledgement leaves."""

    k: int
    sample: Sample | None
    result: Result


@dataclass
class Script:
    """The events of a replay. Each `k` is that of the table; the stream's is `offset` less.

    Attributes
    ----------
    first : int
        The k of the first sample, unless the log numbers them.
    acknowledgements : sequence of int
        After each of these samples, the alarms up to it are closed.
    retunings : mapping
        From each of these samples on, another model is used.
    late : Schedule
    """

    log: Log
    first: int = 0
    offset: int = 0
    acknowledgements: Sequence[int] = ()
    retunings: Mapping[int, SystemTracker] = field(default_factory=dict)
    late: Schedule = field(default_factory=dict)

    def __post_init__(self) -> None:
        shift = self.first if next(iter(self.log)).k is None else 0
        self._late = {
            k + shift: {own_k + shift: y for own_k, y in readings.items()}
            for k, readings in self.late.items()
        }

    def play(self, feed: Feed) -> Iterator[Outcome]:
        """Yield an outcome for each sample, and for each acknowledgement."""
        closing, retuning = sorted(self.acknowledgements), sorted(self.retunings)
        batch: list[tuple[int, Sample]] = []
        for k, sample in self.log.numbered(self.first):
            if sample.after_break or (closing and closing[0] < k) or (retuning and retuning[0] <= k):
                yield from self._send(feed, batch)
            while closing and closing[0] < k:
                yield from self._acknowledge(feed, closing.pop(0))
            while retuning and retuning[0] <= k:
                feed.retune(self.retunings[retuning.pop(0)])
            if sample.after_break:
                feed.restart()
            batch.append((k, self._with_readings(sample, self._late.get(k, {}).get(k))))
            if len(batch) >= feed.batch_size or k in self._late:
                yield from self._send(feed, batch)
        yield from self._send(feed, batch)
        if closing:
            yield from self._acknowledge(feed, k)

    def _with_readings(self, sample: Sample, readings: Mapping[str, float] | None) -> Sample:
        if not readings:
            return sample
        names = self.log.request.outputs
        return sample._replace(y=[readings.get(name, y) for name, y in zip(names, sample.y, strict=True)])

    def _send(self, feed: Feed, batch: list[tuple[int, Sample]]) -> Iterator[Outcome]:
        """Empty the batch. Its last sample's result includes the late readings that arrive with it."""
        results = feed.send([(k - self.offset, sample) for k, sample in batch]) if batch else []
        for (k, sample), result in zip(batch, results, strict=True):
            for own_k, readings in sorted(self._late.get(k, {}).items()):
                if own_k < k and (narrower := feed.supply(own_k - self.offset, readings)):
                    raised = [*result.raised, *narrower.raised]
                    result = narrower._replace(raised=raised, bands=result.bands)
            yield Outcome(k, sample, result)
        batch.clear()

    def _acknowledge(self, feed: Feed, k: int) -> Iterator[Outcome]:
        if k >= self.offset:
            yield Outcome(k, None, feed.acknowledge(k - self.offset))
