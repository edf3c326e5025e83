"""The one reader of logs, for the commands and for `text/csv`. A log passes through these stages in turn.

| Stage | Gives |
|---|---|
| `formats/` | Rows of cells, from text, a workbook, Parquet or MATLAB |
| `header`, `rows` | The line that names the columns, and the rows of data below it |
| `layout` (`time_columns`, `quality`) | Which columns hold each signal's values, stamps and flags |
| `records` | Each row's cells by signal, whether the log is wide, per tag or long |
| `entries` (`survey`, `stamps`, `values`, `units`) | Those cells as seconds and numbers |
| `order` | The entries by time, with repeats merged |
| `grid` | The step of the model that each belongs to |
| `samples` | A sample for each step, with lost ones filled in and held inputs carried on |

Each stage is a generator, and the sorting is done on disk, so memory does not grow with the log.
"""

from lzservice.files.logs.log import Log, open_log, read_log
from lzservice.files.logs.request import Request, parse_columns, parse_constants, parse_units
from lzservice.files.logs.samples import Sample

__all__ = [
    "Log",
    "Request",
    "Sample",
    "open_log",
    "parse_columns",
    "parse_constants",
    "parse_units",
    "read_log",
]
