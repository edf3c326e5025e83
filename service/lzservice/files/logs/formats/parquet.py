"""Parquet files, read a batch of rows at a time."""

from collections.abc import Collection, Iterator, Sequence
from itertools import repeat
from typing import IO, Any

from lzservice.config.caps import MAX_UNPACKED_BYTES
from lzservice.files.libraries import check_size, damaged, optional
from lzservice.files.logs.table import Table, TypedTable

_REMEDY = "export it again, in parts or as CSV"


def parquet_table(stream: IO[bytes]) -> Table:
    """Return a file's columns as a table whose first sample is on line 1."""
    parquet = optional("pyarrow.parquet", "a Parquet file", "parquet")
    with damaged(_REMEDY):
        file = parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
        names = file.schema_arrow.names
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
    size = sum(max(group.total_byte_size, 8 * group.num_rows) for group in groups)
    check_size(size, MAX_UNPACKED_BYTES, "the Parquet file", _REMEDY)

    def read(columns: Collection[int] | None) -> Iterator[Sequence[object]]:
        yield names
        with damaged(_REMEDY):
            for batch in file.iter_batches(max(50_000 // len(names), 1), use_threads=False):
                yield from zip(
                    *(
                        _values(column) if columns is None or i in columns else repeat(None, len(column))
                        for i, column in enumerate(batch.columns)
                    ),
                    strict=True,
                )

    return TypedTable(read)


def _values(column: Any) -> list[object]:
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):  # Python's own have no nanoseconds
        column = column.cast(pyarrow.string())
    elif pyarrow.types.is_float32(column.type) or pyarrow.types.is_decimal(column.type):
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())  # 22.21, not 22.209999084
    values: list[object] = column.to_pylist()
    return values
