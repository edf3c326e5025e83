"""A `State` as bytes. docs/python.md describes the format; every earlier one must stay readable."""

import struct
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.estimation.joint import COLD, Joint, Warm
from lzcore.forms import Array, Mask
from lzcore.sets.chains.storage import restored, stored
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import Lifted

FORMAT = 2
MODEL_KEY_BYTES = 16
NO_PAST = np.zeros((0, 8))
_MAGIC = b"LZst"
_HEADER = struct.Struct("<4sH??6qq")
_SINCE_2 = struct.Struct(f"<{MODEL_KEY_BYTES}s5q")
_WARM = struct.Struct("<2dqB2q3I")
_SPLIT_MAGIC, _SPLIT = b"LZsp", struct.Struct("<4sH")

_quotient = lru_cache(maxsize=256)(Quotient.from_key)


class Contents(NamedTuple):
    """All that a `State` holds.

    ``model_key`` identifies the dynamics that predicted x[k+1]. It is None in format 1, which did not
    record it. ``box`` has the states and then the unknown ``parameters``.
    ``past`` describes the nonlinear terms whose rows ``joint`` still has. ``parts`` are the sets under
    parts of the parameters' box, if it is split.
    """

    joint: Joint
    box: Array
    limits: tuple[int, int]
    model_key: bytes | None = None
    u: Array | None = None
    consistent: bool = True
    restarted: bool = False
    parameters: tuple[str, ...] = ()
    past: Array = NO_PAST
    parts: tuple["Contents", ...] = ()

    def missing(self, inputs: int) -> Mask:
        """Which of a model's so many inputs were not known: all, if they were another model's."""
        return np.isnan(self.u) if self.u is not None and len(self.u) == inputs else np.ones(inputs, bool)


def encode(contents: Contents) -> bytes:
    if not contents.parts:
        return _encode(contents)
    sets = [_encode(each) for each in (contents, *contents.parts)]
    return b"".join(
        [_SPLIT.pack(_SPLIT_MAGIC, len(sets)), np.array([*map(len, sets)], "<i8").tobytes(), *sets]
    )


def _encode(contents: Contents) -> bytes:
    joint, u = contents.joint, np.zeros(0) if contents.u is None else contents.u
    rows, keys = joint.rows, (joint.state.key, joint.prior.key)
    sizes = *rows.L.shape, *contents.limits, *map(len, keys), -1 if contents.u is None else len(u)
    names, past = ",".join(contents.parameters).encode(), contents.past
    # With a window L is mostly zeros, and is stored as the window's matrices are.
    window, L = (stored(joint.window, rows.L), []) if joint.window else (b"", rows.L.ravel())
    more = rows.values, contents.box.shape[1], len(names), len(past), len(window)
    numbers = np.concatenate([L, rows.c, rows.e, joint.scores, contents.box.ravel(), u, past.ravel()])
    header = _HEADER.pack(_MAGIC, FORMAT, contents.consistent, contents.restarted, *sizes)
    header += _SINCE_2.pack(contents.model_key or b"", *more)
    return b"".join(
        [header, names, *keys, window, _encode_warm(joint.warm), numbers.astype("<f8", copy=False).tobytes()]
    )


def _encode_warm(warm: Warm) -> bytes:
    sizes = len(warm.bases), warm.bases.shape[2], warm.box.shape[1]
    header = _WARM.pack(*warm[2:], *sizes)
    return header + warm.bases.astype("<i4").tobytes() + warm.box.astype("<f8").tobytes()


def _decode_warm(data: bytes, begin: int) -> tuple[Warm, int]:
    """The record, and where it ends."""
    *counters, searches, m, n = _WARM.unpack_from(data, begin)
    bases = np.frombuffer(data, "<i4", searches * 2 * m, begin := begin + _WARM.size)
    box = np.frombuffer(data, "<f8", 2 * n, begin := begin + bases.nbytes)
    warm = Warm(bases.astype(np.int64).reshape(searches, 2, m), box.astype(float).reshape(2, n), *counters)
    return warm, begin + box.nbytes


def decode(data: bytes) -> Contents:
    try:
        if data[:4] != _SPLIT_MAGIC:
            return _decode(data)
        sizes = np.frombuffer(data, "<i8", _SPLIT.unpack_from(data)[1], _SPLIT.size)
        ends = np.cumsum([_SPLIT.size + sizes.nbytes, *sizes]).tolist()
        whole, *parts = (_decode(data[start:end]) for start, end in pairwise(ends))
        return whole._replace(parts=tuple(parts))
    except (struct.error, ValueError, IndexError, OverflowError) as error:
        raise InvalidInput(f"data is not a stored State that this release can read: {error}") from None


def _decode(data: bytes) -> Contents:
    magic, version, consistent, restarted, *sizes = _HEADER.unpack_from(data)
    if magic != _MAGIC:
        raise ValueError("wrong header")
    if not 1 <= version <= FORMAT:
        raise ValueError(f"its format is {version}, and the latest known is {FORMAT}")
    height, g, generators, constraints, first, second, inputs = sizes
    key, values, n, names, remembered, windowed = (
        _SINCE_2.unpack_from(data, _HEADER.size) if version > 1 else (b"", 0, 0, 0, 0, 0)
    )
    texts, end = [], _HEADER.size + _SINCE_2.size * (version > 1)
    for size in (names, first, second, windowed):
        texts.append(bytes(data[end : end + size]))
        end += size
    parameters, state, prior = (
        tuple(texts[0].decode().split(",")) if names else (),
        *map(_quotient, texts[1:3]),
    )
    warm, end = _decode_warm(data, end) if version > 1 else (COLD, end)
    coordinates = len(state.pivots) + len(prior.pivots)
    if version == 1:
        values, n = coordinates, prior.Q.shape[1]

    numbers = np.frombuffer(data, "<f8", offset=end).astype(np.float64)
    parts, end = [], 0
    window, sparse = restored(texts[3]) if windowed else (None, None)
    entries = 0 if window else height * g
    for size in (entries, height, height, g + height - values, 2 * n, max(inputs, 0), 8 * remembered):
        parts.append(numbers[end : end + size])
        end += size
    fits = (
        coordinates <= values <= height
        and len(parameters) < n <= state.Q.shape[1]
        and min(g, remembered) >= 0
    )
    if end != len(numbers) or not fits:
        raise ValueError("its sizes disagree")
    L, c, e, scores, box, u, past = parts
    rows = Lifted((L if sparse is None else sparse).reshape(height, g), c, e, values)
    return Contents(
        Joint(rows, scores, state, prior, warm, window),
        box.reshape(2, n),
        (generators, constraints),
        key if any(key) else None,
        None if inputs < 0 else u,
        consistent,
        restarted,
        parameters,
        past.reshape(-1, 8),
    )
