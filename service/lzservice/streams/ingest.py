"""A request's samples, turned into answers and history entries. Each sample counts once."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from lzcore import InvalidInput
from lzservice.config.caps import MAX_BATCH_ANSWER_BYTES, MAX_GAP
from lzservice.errors import Conflict
from lzservice.runtime.work import Progress
from lzservice.schemas.base import encode
from lzservice.schemas.streams import Sample
from lzservice.store.streams import FINGERPRINT_BYTES, Entry
from lzservice.streams import journal
from lzservice.streams.changes import Change, answer
from lzservice.streams.tracker import Position, Step, Tracker


def number(samples: Sequence[Sample], expected_k: int) -> list[int]:
    """Return each sample's `k`. One that has none follows the sample before it."""
    numbers = []
    for sample in samples:
        k = expected_k if sample.k is None else sample.k
        numbers.append(k)
        expected_k = k + 1
    return numbers


def fingerprint(step: Step) -> bytes:
    """Digest a sample's content, however it was spelled. This is part of the stored format."""
    content = step.u.tobytes() + step.y.tobytes() + encode(step.time)
    return hashlib.blake2b(content, digest_size=FINGERPRINT_BYTES).digest()


def ingest(
    tracker: Tracker[Any],
    position: Position,
    samples: Sequence[Sample],
    numbers: Sequence[int],
    stored: Mapping[int, Entry],
    field: str,
) -> Progress[tuple[Change | None, list[bytes]]]:
    """Apply the new samples, and answer the repeats from `stored`. Return any change, and the answers.

    Parameters
    ----------
    tracker, position
        The stream.
    samples, numbers : sequence
        The samples, and the `k` of each.
    stored : mapping
        The retained entries of the samples that come before `position`.
    field : str
        How messages name a sample; ``{}`` stands for its index.
    """
    first = position.next_k
    steps: list[Step] = []
    marks = []
    for sample, k in zip(samples, numbers, strict=True):
        try:
            steps.append(step := tracker.resolve(sample, k))
        except InvalidInput as error:
            raise InvalidInput(field.format(len(steps)) + str(error)) from None
        marks.append(fingerprint(step))
        if len(steps) % 16 == 0:
            yield 0
    entries, size, bridged = [], 0, 0
    try:
        for i in _new_steps(tracker, steps, marks, stored, first, field):
            step = steps[i]
            while (position := tracker.advance(position, step)).k != step.k:
                if (bridged := bridged + 1) > MAX_GAP:  # gaps in time show only now
                    raise _too_far(f"more than {MAX_GAP:,}")
                yield 1
            enclosure, health = answer(tracker, position)
            entries.append(Entry(step.k, marks[i], enclosure, step.to_bytes()))
            if (size := size + len(enclosure)) > MAX_BATCH_ANSWER_BYTES:
                raise _too_large(len(entries) // 2)
            yield 1
    except Conflict as error:
        raise Conflict(error.detail, expected_k=first) from None
    by_k = {entry.k: entry.enclosure for entry in (*stored.values(), *entries)}
    answers = [by_k[k] for k in numbers]
    if (size := sum(map(len, answers))) > MAX_BATCH_ANSWER_BYTES:
        raise _too_large(len(answers) * MAX_BATCH_ANSWER_BYTES // size // 2)
    if not entries:
        return None, answers
    item = journal.of_samples([entry.sample for entry in entries])
    return Change("", position, enclosure, health, item, entries), answers


def _new_steps(
    tracker: Tracker[Any],
    steps: list[Step],
    marks: list[bytes],
    stored: Mapping[int, Entry],
    first: int,
    field: str,
) -> list[int]:
    """Check the order of all the steps before any is computed, and return the indices of the new ones."""
    known = {k: entry.fingerprint for k, entry in stored.items()}
    new, expected = [], first
    for i, (step, mark) in enumerate(zip(steps, marks, strict=True)):
        if step.k >= expected:
            if step.k > expected:
                tracker.check_order(step.k, expected, field.format(i))
            known[step.k] = mark
            new.append(i)
            expected = step.k + 1
        elif known.get(step.k) != mark:
            cause = (
                "already has other content" if step.k in known else "has passed, and is not in the history"
            )
            raise Conflict(f"{field.format(i)}k is {step.k}, which {cause}; go on from k = {expected}")
    if (bridged := expected - first - len(new)) > MAX_GAP:
        raise _too_far(f"{bridged:,}")
    return new


def _too_far(steps: str) -> InvalidInput:
    return InvalidInput(f"samples skip {steps} steps in all, but the limit is {MAX_GAP:,}; split the batch")


def _too_large(fits: int) -> InvalidInput:
    return InvalidInput(
        f"samples would have answers of more than {MAX_BATCH_ANSWER_BYTES >> 20} MiB, which is the limit; "
        f"send at most {fits:,} at a time"
    )
