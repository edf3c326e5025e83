"""Bytes to text, for every file that users hand in."""

import codecs
import contextlib
import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import IO, NamedTuple

from lzcore import InvalidInput

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "cp866", "mac_roman"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "a gzip archive",
    b"MATLAB ": "a MATLAB file",
    b"PAR1": "a Parquet file",
}
# Python has codecs that are not character sets, and some of them take quadratic time.
_NOT_CHARSETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}


class Charset(NamedTuple):
    """A codec, and what to call it if it was only guessed."""

    codec: str
    guessed: str = ""


def decode(data: bytes) -> str | None:
    """Return the text of a file, or None if it is in a legacy code page. Each line ends in a line feed."""
    stream = io.BytesIO(data)
    charset = next(charsets(stream))
    return None if charset.guessed else "\n".join(read_lines(stream, charset, len(data)))


def charsets(stream: IO[bytes], encoding: str | None = None) -> Iterator[Charset]:
    """Yield a file's character set, or else each code page that can read it, the likeliest first.

    A byte-order mark outranks `encoding`.
    """
    start = head(stream)
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature) and b"\0" in start:
            raise InvalidInput(f"the file is {kind}, not text; save or export it as text, such as CSV")
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    known = marked or (_codec(encoding, start) if encoding else _wide(start))
    line = _first_invalid_line(stream, known or "utf-8")
    if line is None:
        yield Charset(known or "utf-8")
    elif known:
        raise InvalidInput(f"line {line} is not valid {known}; save the file again as UTF-8")
    else:
        yield from (Charset(page, page) for page in _CODE_PAGES if _first_invalid_line(stream, page) is None)
        yield Charset("utf-8", "damaged UTF-8")


def read_lines(stream: IO[bytes], charset: Charset, longest: int) -> Iterator[str]:
    """Yield a file's lines without their ends, a piece at a time. Refuse one longer than `longest`."""
    count, rest = 0, ""
    for piece in _pieces(stream, charset.codec, "replace"):
        text = rest + piece.replace("\ufeff", "")
        body = text.rstrip("\r")  # its line feed may come with the next piece
        *whole, last = body.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
        rest = last + text[len(body) :]
        if "\0" in body:
            _refuse_binary(whole, count)
        yield from whole
        count += len(whole)
        if len(rest) > longest:
            raise InvalidInput(
                f"line {count + 1} is longer than {longest:,} characters; is the file a table?"
            )
    # A logger that lost power leaves padding, and DOS an end-of-file mark.
    if rest := rest.rstrip("\r\0\x1a"):
        _refuse_binary([rest], count)
        yield rest


def head(stream: IO[bytes]) -> bytes:
    """Return a file's first bytes, which tell its format."""
    stream.seek(0)
    start = stream.read(512)
    stream.seek(0)
    return start


def quoted(text: str) -> str:
    """Return a user's text as it may stand in a message: short, with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: Sequence[str]) -> str:
    """Return the first dozen of a user's names, quoted."""
    return ", ".join(map(quoted, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def spell_options(message: str, spell: Callable[[str, str], str]) -> str:
    """Replace each "the option `name=value`" by `spell(name, value)`: the option as the caller takes it."""
    return re.sub(r"the option `([\w-]+)=?([^`]*)`", lambda match: spell(match[1], match[2]), message)


def _codec(encoding: str, start: bytes) -> str:
    with contextlib.suppress(LookupError, ValueError):
        name = codecs.lookup(encoding).name
        if name in ("utf-16", "utf-32"):  # with no mark to give the byte order
            return f"{name}-{'le' if start[:1].strip(bytes(1)) else 'be'}"
        if name not in _NOT_CHARSETS and "a".encode(encoding):
            return encoding
    raise InvalidInput(f"encoding {encoding!r} is not known; use a name such as utf-8 or cp1252")


def _wide(data: bytes) -> str | None:
    """Recognise UTF-16 with no mark by the zero half of its ASCII characters."""
    even, odd = data[0:512:2], data[1:512:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _pieces(stream: IO[bytes], codec: str, errors: str) -> Iterator[str]:
    stream.seek(0)
    return codecs.iterdecode(iter(lambda: stream.read(2**16), b""), codec, errors)


def _first_invalid_line(stream: IO[bytes], codec: str) -> int | None:
    line = 1
    try:
        for piece in _pieces(stream, codec, "strict"):
            line += piece.count("\n")
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    return None


def _refuse_binary(lines: Sequence[str], before: int) -> None:
    for number, line in enumerate(lines, before + 1):
        if "\0" in line:
            raise InvalidInput(f"line {number} holds binary data, not text; export the file again")
