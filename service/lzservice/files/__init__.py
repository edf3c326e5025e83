"""Users' files: logs, models and jobs in; tables and models out."""

from lzservice.files.documents import read_document, write_document
from lzservice.files.logs import Log, parse_columns, parse_constants, read_log
from lzservice.files.tables import TableWriter

__all__ = [
    "Log",
    "TableWriter",
    "parse_columns",
    "parse_constants",
    "read_document",
    "read_log",
    "write_document",
]
