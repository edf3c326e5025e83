"""A window as bytes: a row of arrays, each as its sizes, a bit for each entry, and the entries not zero."""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lzcore.forms import Array
from lzcore.sets.chains.chain import Chain, Stage
from lzcore.sets.chains.guess import Guess
from lzcore.sets.chains.window import Window

_SIZES = struct.Struct("<2I")


def stored(window: Window, L: Array) -> bytes:
    """The window and its set's matrix. The filter is left out, since the weights give it again."""
    stages, guess = window.stages, window.guess
    matrices = {id(stage.matrix): stage.matrix for stage in stages}
    index = {key: i for i, key in enumerate(matrices)}
    table = [(index[id(stage.matrix)], stage.constraints, stage.inputs) for stage in stages]
    table += [(len(matrices), guess.watched, guess.age), (guess.steps % 2**32, guess.care, 0)]
    rows = np.array([np.concatenate([stage[part] for stage in stages]) for part in (1, 2, 3)])
    boxes = np.hstack([*(stage.box for stage in stages), window.box])
    arrays = rows, boxes, window.unit[None], guess.weights, guess.gauges, L, *matrices.values()
    return b"".join([_packed(np.array(table), "<u4"), _packed(guess.z, "<i2"), *map(_packed, arrays)])


def restored(data: bytes) -> tuple[Window, Array]:
    """What `stored` took. Raises ValueError, IndexError or struct.error if the sizes disagree."""
    table, end = _unpacked(data, 0, "<u4")
    z, end = _unpacked(data, end, "<i2")
    arrays = []
    while end < len(data):
        array, end = _unpacked(data, end, "<f8")
        arrays.append(array)
    rows, boxes, (unit,), weights, gauges, L, *matrices = arrays
    *records, (_, watched, age), (steps, care, _) = table.tolist()

    stages, values = [], records[0][2]
    for index, constraints, inputs in records:
        (height, width), box = matrices[index].shape, boxes[:, :inputs].copy()
        c, e, size = rows[:, :height].copy()
        if (
            inputs != values
            or inputs > width
            or constraints > height
            or (len(c), box.shape) != (height, (2, inputs))
        ):
            raise ValueError("its stages disagree")
        stages.append(Stage(matrices[index], c, e, size, box, constraints))
        rows, boxes, values = rows[:, height:], boxes[:, inputs:], height - constraints
    fits = weights.shape == (3, len(z)) and gauges.shape == (3, z.shape[1]) and boxes.shape == (2, values)
    if not (fits and len(unit) == values <= L.shape[1] and Chain(stages).starts[-1] + watched <= len(z)):
        raise ValueError("its window's sizes disagree")
    return Window(tuple(stages), unit, boxes.copy(), Guess(z, weights, gauges, watched, age, steps, care)), L


def _packed(array: NDArray[Any], kind: str = "<f8") -> bytes:
    entries: NDArray[Any] = array.astype(kind, copy=False).ravel()
    if kind != "<f8":  # these are dense
        return _SIZES.pack(*array.shape) + entries.tobytes()
    present = entries.view("<u8") != 0
    return b"".join([_SIZES.pack(*array.shape), np.packbits(present).tobytes(), entries[present].tobytes()])


def _unpacked(data: bytes, begin: int, kind: str) -> tuple[NDArray[Any], int]:
    """An array, and where it ends."""
    shape = _SIZES.unpack_from(data, begin)
    size, begin = math.prod(shape), begin + _SIZES.size
    if kind != "<f8":
        entries = np.frombuffer(data, kind, size, begin)
        return entries.astype(kind[1:]).reshape(shape), begin + entries.nbytes
    bits = np.frombuffer(data, np.uint8, (size + 7) // 8, begin)
    present, array = np.unpackbits(bits, count=size).view(bool), np.zeros(size)
    array[present] = entries = np.frombuffer(data, kind, np.count_nonzero(present), begin + len(bits))
    return array.reshape(shape), begin + len(bits) + entries.nbytes
