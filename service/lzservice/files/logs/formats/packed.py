"""Compressed text: gzip, bzip2, xz, or a zip archive of one file."""

import bz2
import gzip
import io
import lzma
import zipfile
from typing import IO, cast

from lzcore import InvalidInput
from lzservice.config.caps import MAX_UNPACKED_BYTES
from lzservice.files.libraries import check_size, damaged
from lzservice.files.text import head, listed

ZIP = b"PK\x03\x04"


def unpacked(stream: IO[bytes]) -> IO[bytes]:
    """Return the content of a compressed file, having checked that it is whole. Another is left as it is."""
    packed = stream.seek(0, io.SEEK_END)
    # No table of measurements shrinks 200-fold, while a small file of blank lines could take minutes to read.
    limit = min(MAX_UNPACKED_BYTES, max(MAX_UNPACKED_BYTES // 25, 200 * packed))
    with damaged("copy or compress it again"):
        content, size = _opened(stream)
        # The stated size may be missing, or short by a multiple of 4 GB.
        while content is not stream and size <= limit and content.read(2**20):
            size = max(size, content.tell())
    check_size(size, limit, "the compressed file", "unpack it first: plain text has no limit")
    return content


def _opened(stream: IO[bytes]) -> tuple[IO[bytes], int]:
    start = head(stream)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(stream)), _gzip_size(stream)
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return bz2.open(stream), 0
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.open(stream), 0
    if not start.startswith(ZIP):
        return stream, 0
    archive = zipfile.ZipFile(stream)
    files = [
        each for each in archive.infolist() if not (each.is_dir() or each.filename.startswith("__MACOSX"))
    ]
    if len(files) != 1:
        names = listed([each.filename for each in files]) or "nothing"
        raise InvalidInput(f"the zip archive holds {names}; unpack it, and name the log")
    return archive.open(files[0]), files[0].file_size


def _gzip_size(stream: IO[bytes]) -> int:
    """Read the size from the last four bytes. In a file that was cut short they are noise."""
    packed = stream.seek(-4, io.SEEK_END)
    size = int.from_bytes(stream.read(4), "little")
    stream.seek(0)
    return size if size <= 1032 * packed else 0  # the most that deflate can achieve
