"""Users' files: logs, models and jobs in; tables and models out."""

from typing import Any

from lzservice.files.documents import read_document, write_document
from lzservice.files.tables import TableWriter

__all__ = ["TableWriter", "read_document", "write_document"]


def __getattr__(name: str) -> Any:
    """Offer the reader of logs here too, without making every command wait for its import."""
    if name not in ("Log", "parse_columns", "parse_constants", "read_log"):
        raise AttributeError(name)
    from lzservice.files import logs

    return getattr(logs, name)
