"""Recognising a log's format by its first bytes."""

from collections.abc import Iterator
from typing import IO

from lzservice.files.logs.formats.delimited import text_tables
from lzservice.files.logs.formats.packed import unpacked
from lzservice.files.logs.formats.parquet import parquet_table
from lzservice.files.logs.formats.workbook import is_workbook, sheet_tables
from lzservice.files.logs.request import Request
from lzservice.files.logs.table import Table
from lzservice.files.text import head

__all__ = ["tables", "text_tables"]


def tables(stream: IO[bytes], request: Request) -> Iterator[Table]:
    """Yield the ways to read a file, the likeliest first: its sheets, or its possible code pages."""
    start = head(stream)
    if start.startswith(b"PAR1") and b"\0" in start:
        yield parquet_table(stream)
    elif start.startswith(b"MATLAB ") and b"\0" in start:
        from lzservice.files.logs.formats.variables import matlab_table  # SciPy's reader is slow to import

        yield matlab_table(stream)
    elif is_workbook(stream):
        yield from sheet_tables(stream, request.sheet)
    else:
        yield from text_tables(unpacked(stream), request)
