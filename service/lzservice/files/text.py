"""Bytes to text, for every file that users hand in."""

import codecs
import re
from collections.abc import Iterator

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
}
# Python has codecs that are not character sets, and some of them take quadratic time.
_NOT_CHARSETS = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined"}


def decode(data: bytes, encoding: str | None = None) -> str | None:
    """Return the text of a file, or None if it is in a legacy code page that nothing names.

    A byte-order mark outranks `encoding`. Every line end becomes a line feed.
    """
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature) and b"\0" in data[:512]:
            raise InvalidInput(f"the file is {kind}, not text; save or export it as text, such as CSV")
    known = next((name for mark, name in _MARKS if data.startswith(mark)), None) or encoding or _wide(data)
    try:
        if known and codecs.lookup(known).name in _NOT_CHARSETS:
            raise LookupError(known)
        return _tidy(data.decode(known or "utf-8"))
    except UnicodeDecodeError as error:
        if known is None:
            return None
        line = data[: error.start].count(b"\n") + 1
        raise InvalidInput(f"line {line} is not valid {known}; save the file again as UTF-8") from None
    except InvalidInput:
        raise
    except (LookupError, ValueError):
        raise InvalidInput(f"encoding {known!r} is not known; use a name such as utf-8 or cp1252") from None


def legacy_readings(data: bytes) -> Iterator[tuple[str, str]]:
    """Yield (code page, text) for each common code page that can read the bytes, the likeliest first."""
    for code_page in _CODE_PAGES:
        try:
            yield code_page, _tidy(data.decode(code_page))
        except UnicodeDecodeError:
            continue
    yield "damaged UTF-8", _tidy(data.decode(errors="replace"))


def quoted(text: str) -> str:
    """Return a user's text as it may stand in a message: short, with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def spell_options(message: str, spelling: str) -> str:
    """Name the options in a message as the caller takes them, such as "--{}" or "?{}="."""
    return re.sub(r"the option `(\w+)`", lambda match: spelling.format(match[1]), message)


def _wide(data: bytes) -> str | None:
    """Recognise UTF-16 with no mark by the zero half of its ASCII characters."""
    even, odd = data[0:512:2], data[1:512:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _tidy(text: str) -> str:
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\0\x1a")  # padding left by a logger that lost power, or DOS's end-of-file mark
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InvalidInput(f"line {line} holds binary data, not text; export the file again")
    return text
