"""A `State` as bytes. docs/python.md describes the format; every earlier one must stay readable."""

import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lzcore.errors import InvalidInput
from lzcore.estimation.joint import Joint
from lzcore.forms import Array
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import Lifted

FORMAT = 2
MODEL_KEY_BYTES = 16
_MAGIC = b"LZst"
_HEADER = struct.Struct("<4sH??6qq")

_quotient = lru_cache(maxsize=256)(Quotient.from_key)


class Contents(NamedTuple):
    """All that a `State` holds.

    ``model_key`` identifies the dynamics that predicted x[k+1]. It is None where any model may go on:
    before the first sample, and in format 1, which did not record it.
    """

    joint: Joint
    box: Array
    limits: tuple[int, int]
    model_key: bytes | None = None
    u: Array | None = None
    consistent: bool = True
    restarted: bool = False


def encode(contents: Contents) -> bytes:
    joint, u = contents.joint, np.zeros(0) if contents.u is None else contents.u
    rows, keys = joint.rows, (joint.state.key, joint.prior.key)
    sizes = *rows.L.shape, *contents.limits, *map(len, keys), -1 if contents.u is None else len(u)
    numbers = np.concatenate([rows.L.ravel(), rows.c, rows.e, joint.scores, contents.box.ravel(), u])
    header = _HEADER.pack(_MAGIC, FORMAT, contents.consistent, contents.restarted, *sizes)
    model_key = contents.model_key or bytes(MODEL_KEY_BYTES)
    return b"".join([header, model_key, *keys, numbers.astype("<f8", copy=False).tobytes()])


def decode(data: bytes) -> Contents:
    try:
        return _decode(data)
    except (struct.error, ValueError, IndexError, OverflowError) as error:
        raise InvalidInput(f"data is not a stored State that this release can read: {error}") from None


def _decode(data: bytes) -> Contents:
    magic, version, consistent, restarted, *sizes = _HEADER.unpack_from(data)
    if magic != _MAGIC:
        raise ValueError("wrong header")
    if not 1 <= version <= FORMAT:
        raise ValueError(f"its format is {version}, and the latest known is {FORMAT}")
    height, g, generators, constraints, first, second, inputs = sizes
    texts, end = [], _HEADER.size
    for size in (MODEL_KEY_BYTES if version > 1 else 0, first, second):
        texts.append(bytes(data[end : end + size]))
        end += size
    model_key, state, prior = texts[0] if any(texts[0]) else None, _quotient(texts[1]), _quotient(texts[2])

    n, values = state.Q.shape[1], len(state.pivots) + len(prior.pivots)
    numbers = np.frombuffer(data, "<f8", offset=end).astype(np.float64)
    parts, end = [], 0
    for size in (height * g, height, height, g + height - values, 2 * n, max(inputs, 0)):
        parts.append(numbers[end : end + size])
        end += size
    if end != len(numbers) or height < values or g < 0 or (model_key is None and prior.Q.shape[1] != n):
        raise ValueError("its sizes disagree")
    L, c, e, scores, box, u = parts
    joint = Joint(Lifted(L.reshape(height, g), c, e, values), scores, state, prior)
    limits = generators, constraints
    return Contents(
        joint, box.reshape(2, n), limits, model_key, None if inputs < 0 else u, consistent, restarted
    )
