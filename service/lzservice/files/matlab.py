"""The variables of MATLAB's .mat files: arrays, text, lists for cell arrays, and dicts for structs."""

import io
import math
import struct
import warnings
import zlib
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque, mat_struct

from lzservice.config.caps import MAX_LOADED_BYTES
from lzservice.files.libraries import check_size, damaged, optional
from lzservice.files.text import head

OBJECT = object()
"""Stands for a variable that only MATLAB can read, such as an `ss` or a `timetable`."""

_COMPRESSED = 15
_ARRAY_CLASSES = {
    *("double", "single", "logical", "char", "cell", "struct", "canonical empty"),
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}


def load_variables(stream: IO[bytes]) -> dict[str, Any]:
    """Return a file's variables. An array of several structs is a list of dicts."""
    with damaged("save it in MATLAB's binary format, with save(name, '-v7')"):
        return _version_7_3(stream) if head(stream).startswith(b"MATLAB 7.3") else _version_7(stream)


def _check_size(size: int) -> None:
    check_size(size, MAX_LOADED_BYTES, "the MATLAB file", "save only what is needed, or a log as CSV")


def _version_7(stream: IO[bytes]) -> dict[str, Any]:
    _check_unpacked_size(stream)
    stream.seek(0)
    with warnings.catch_warnings(action="ignore"):
        loaded = scipy.io.loadmat(stream, struct_as_record=False)
    return {name: _from_scipy(value) for name, value in loaded.items() if not name.startswith("__")}


def _check_unpacked_size(stream: IO[bytes]) -> None:
    """Walk the file's elements. Each is a type, a length and that many bytes, which may be compressed."""
    _check_size(size := stream.seek(0, io.SEEK_END))
    stream.seek(126)
    order = "<" if stream.read(2) == b"IM" else ">"
    while len(tag := stream.read(8)) == 8:
        kind, length = struct.unpack(order + "II", tag)
        packed = stream.read(length)
        if kind == _COMPRESSED:  # it holds one element, whose own tag gives its length
            size += struct.unpack(order + "II", zlib.decompressobj().decompress(packed, 8))[1] - length
            _check_size(size)


def _from_scipy(value: Any) -> Any:
    if isinstance(value, MatlabOpaque | MatlabObject | MatlabFunction):
        return OBJECT
    if isinstance(value, mat_struct):
        return {name: _from_scipy(getattr(value, name)) for name in value._fieldnames}
    if scipy.sparse.issparse(value):
        return value
    if value.dtype == object:
        items = [_from_scipy(item) for item in value.flat]
        return items[0] if len(items) == 1 and isinstance(value.flat[0], mat_struct) else items
    return _text(value.ravel().tolist()) if value.dtype.kind == "U" else value


def _text(rows: list[str]) -> str | list[str]:
    rows = [row.rstrip() for row in rows]  # a char matrix pads its rows
    return rows if len(rows) > 1 else "".join(rows)


def _version_7_3(stream: IO[bytes]) -> dict[str, Any]:
    """This version is HDF5. Arrays are stored transposed, and cells as references."""
    h5py = optional("h5py", "MATLAB's version 7.3 format (use '-v7' to avoid it)", "matlab")
    size = 0

    def array(dataset: Any) -> Any:
        nonlocal size
        size += math.prod(dataset.shape) * dataset.dtype.itemsize + 1000
        _check_size(size)
        return dataset[()].T

    def variable(node: Any) -> Any:
        kind = bytes(node.attrs.get("MATLAB_class", b"cell")).decode()
        if kind not in _ARRAY_CLASSES:
            return OBJECT
        if node.attrs.get("MATLAB_empty"):
            return "" if kind == "char" else np.zeros((0, 0))
        if "MATLAB_sparse" in node.attrs:
            data, rows, starts = (
                array(node[part]) if part in node else np.zeros(0, int) for part in ("data", "ir", "jc")
            )
            shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
            return scipy.sparse.csc_array((data, rows, starts), shape=shape)
        if isinstance(node, h5py.Group):
            fields = {name: variable(member) for name, member in node.items()}
            if fields and not any("MATLAB_class" in member.attrs for member in node.values()):
                return [dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)]
            return fields
        values = array(node)
        if values.dtype == object:
            return [variable(node.file[reference]) for reference in values.flat]
        return _text(["".join(map(chr, row)) for row in values]) if kind == "char" else values

    with h5py.File(stream, "r") as file:
        return {name: variable(node) for name, node in file.items() if not name.startswith("#")}
