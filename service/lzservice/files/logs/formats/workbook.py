"""Excel's and LibreOffice's workbooks."""

import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from typing import IO, TYPE_CHECKING

from lzcore import InvalidInput
from lzservice.config.caps import MAX_LOADED_BYTES, MAX_SHEET_CELLS
from lzservice.files.libraries import check_size, damaged
from lzservice.files.logs.formats.packed import ZIP
from lzservice.files.logs.table import Table, TypedTable
from lzservice.files.text import head, listed, quoted

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CELL_NAME = re.compile(rb""" r=["']([A-Z]{1,3})(\d{1,9})["']""")
_REMEDY = "save the log's sheet as CSV"


def is_workbook(stream: IO[bytes]) -> bool:
    """Tell a workbook from other files, other zip archives among them."""
    if not head(stream).startswith(ZIP):
        return head(stream).startswith(_OLD_EXCEL)
    with damaged("save the spreadsheet or the zip archive again"):
        return bool({"[Content_Types].xml", "content.xml"} & set(zipfile.ZipFile(stream).namelist()))


def sheet_tables(stream: IO[bytes], wanted: str | None) -> Iterator[Table]:
    """Yield the sheet that is wanted, or else each sheet that is not hidden."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with damaged(_REMEDY):
        _check_size(stream)
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None and wanted not in book.sheet_names:
        raise InvalidInput(f"the workbook has no sheet {quoted(wanted)}, only {listed(book.sheet_names)}")
    for name in [wanted] if wanted else [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]:
        with damaged(_REMEDY):
            sheet = book.get_sheet_by_name(name)
        if sheet.start is not None:
            yield _table(sheet, name if len(sheets) > 1 and not wanted else "")


def _table(sheet: "CalamineSheet", name: str) -> Table:
    return TypedTable(lambda _: sheet.iter_rows(), first=1, sheet=name)


def _check_size(stream: IO[bytes]) -> None:
    """A sheet is loaded whole, as a rectangle that reaches its farthest cells."""
    if not head(stream).startswith(ZIP):
        return check_size(stream.seek(0, 2), MAX_LOADED_BYTES, "the workbook", _REMEDY)
    archive = zipfile.ZipFile(stream)
    check_size(sum(part.file_size for part in archive.infolist()), MAX_LOADED_BYTES, "the workbook", _REMEDY)
    for part in archive.infolist():
        rows, columns, piece = 0, set[bytes](), b""
        with archive.open(part) as content:  # this fails if the part is longer than it says
            while more := content.read(2**20):
                piece = piece[-20:] + more
                if "worksheets/" in part.filename and (cells := _CELL_NAME.findall(piece)):
                    rows = max(rows, *(int(row) for _, row in cells))
                    columns.update(column for column, _ in cells)
        width = max((reduce(lambda n, letter: 26 * n + letter - 64, each, 0) for each in columns), default=0)
        if rows * width > MAX_SHEET_CELLS:
            raise InvalidInput(
                f"a sheet spans {rows:,} rows and {width:,} columns, but the limit is {MAX_SHEET_CELLS:,} "
                f"cells; delete stray cells, or {_REMEDY}"
            )
