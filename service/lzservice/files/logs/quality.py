"""Quality flags: the columns that hold them, and which flags mark a reading as bad."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from lzservice.files.logs.findings import Findings
from lzservice.files.logs.header import Header
from lzservice.files.logs.time_columns import words
from lzservice.files.numbers import is_blank, is_no_reading, parse
from lzservice.files.text import listed, quoted

MOST_FLAGS = 200
"""A column with more different cells than this holds something other than flags."""

_QUALITY = {"quality", "qual", "qc", "opcquality", "qualitycode", "qualityflag", "statuscode", "qualität"}
_TRUE_IS_GOOD = {"good", "isgood", "valid", "isvalid", "validity", "ok"}
_TRUE_IS_BAD = {"bad", "isbad", "invalid", "questionable", "isquestionable"}
# These may as well describe the plant as a reading.
_VAGUE = {"status", "state", "flag", "flags"}
_HEADINGS = _QUALITY | _TRUE_IS_GOOD | _TRUE_IS_BAD | _VAGUE
_GOOD = re.compile(r"good.*|ok(ay)?|valid|normal|gut|g", re.IGNORECASE)
_BAD = re.compile(r"bad.*|uncertain.*|questionable|doubtful|suspect|frozen|stale|invalid", re.IGNORECASE)
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class FlagColumn(NamedTuple):
    """A column that may hold flags, the word in its heading that says so, and whether it is one signal's."""

    column: int
    word: str
    is_own: bool


def flag_columns(
    header: Header, values: Sequence[int], taken: Collection[int]
) -> dict[int, list[FlagColumn]]:
    """Return the flag columns of each column of values."""
    keys = ["".join(words(cell)) for cell in header.cells]
    free = {key: column for column, key in enumerate(keys) if column not in taken}
    stems = ((column, key.rstrip("0123456789")) for column, key in enumerate(keys) if column not in taken)
    bare = {column: stem for column, stem in stems if stem in _HEADINGS}
    # Repeated, or amid the values, a bare heading is its left neighbour's. Alone at an end, it is the row's.
    counts, amid = Counter(bare.values()), range(min(values, default=0), max(values, default=0))
    of_row = {column: word for column, word in bare.items() if counts[word] == 1 and column not in amid}
    found = {}
    for value in values:
        tag = re.sub(r"(?<=.)(value|pv)$", "", keys[value])
        own = {
            free[key]: word
            for word in sorted(_HEADINGS)
            for key in (tag + word, word + tag, keys[value] + word)
            if key in free
        }
        for column in range(value + 1, value + 5):
            if column in values or not (column in bare or column in taken):
                break
            own |= {column: bare[column]} if column in bare and column not in of_row else {}
        found[value] = [
            *(FlagColumn(column, word, True) for column, word in own.items()),
            *(FlagColumn(column, word, header.tag is not None) for column, word in of_row.items()),
        ]
    return found


class Verdict(NamedTuple):
    """The flags that are listed, and whether those are the good ones or the bad ones."""

    flags: Collection[str]
    are_good: bool = False

    def is_bad(self, flag: str) -> bool:
        return (flag in self.flags) != self.are_good


def judge(
    flags: FlagColumn, heading: str, seen: Collection[str], good: Sequence[str], findings: Findings
) -> Verdict:
    """Tell the bad flags from the good ones among those `seen` in a column. `good` is the user's list."""
    blank = {flag for flag in seen if is_blank(flag)}
    seen = sorted(set(seen) - blank)
    if len(seen) + len(blank) > MOST_FLAGS:
        return Verdict(())
    said_good = {flag for flag in seen if _GOOD.fullmatch(unicodedata.normalize("NFKC", flag))}
    codes = {flag: code for flag in seen if (code := _code(flag)) is not None}
    named = {flag for flag in seen if _is_listed(flag, good)}
    if named or (good and flags.word not in _VAGUE):
        return Verdict(blank | said_good | named, True)
    if flags.word in _VAGUE and not flags.is_own:
        return Verdict({flag for flag in seen if _BAD.fullmatch(flag)})
    if said_good:
        return Verdict(blank | said_good, True)
    numbers = set(codes.values())
    if numbers and numbers <= {0, 1} and flags.word in _TRUE_IS_GOOD | _TRUE_IS_BAD:
        return Verdict(blank | {flag for flag in codes if codes[flag] == (flags.word in _TRUE_IS_GOOD)}, True)
    if 192 in numbers:  # OPC DA
        return Verdict(blank | {flag for flag in codes if _is_good_in_da(codes[flag])}, True)
    if any(abs(code) >= 2**30 for code in numbers):  # OPC UA, whose top two bits give the severity
        return Verdict(blank | {flag for flag in codes if 0 <= codes[flag] < 2**30}, True)
    bad = {flag for flag in seen if _BAD.fullmatch(flag) or is_no_reading(flag)}
    unclear = [flag for flag in seen if flag not in bad]
    if len(unclear) > 1 or (unclear and blank):
        findings.doubt(
            f"column {quoted(heading)} holds the flags {listed(unclear)}, which were all taken as good; "
            "name each good one with the option `good`"
        )
    return Verdict(bad)


@lru_cache(maxsize=4096)
def names_quality(heading: str) -> bool:
    """Tell whether a heading is one that only quality flags have."""
    return "".join(words(heading)) in _HEADINGS - _VAGUE


def is_good(flag: str, heading: str, good: Sequence[str]) -> bool | None:
    """Judge a flag that comes alone. None if that takes the others: 0 is good in OPC UA, and bad in DA."""
    if is_blank(flag) or _GOOD.fullmatch(unicodedata.normalize("NFKC", flag)) or _is_listed(flag, good):
        return True
    if good or _BAD.fullmatch(flag) or is_no_reading(flag):
        return False
    word, code = "".join(words(heading)), _code(flag)
    if code in (0, 1) and (flag.lower() in _TRUTH or word in _TRUE_IS_GOOD | _TRUE_IS_BAD):
        return code == (word not in _TRUE_IS_BAD)
    if code is not None and (_is_good_in_da(code) or abs(code) >= 2**30):
        return _is_good_in_da(code)
    return None


def _is_good_in_da(code: float) -> bool:
    return 192 <= code < 256


def _is_listed(flag: str, good: Sequence[str]) -> bool:
    code = _code(flag)
    return any(flag.lower() == each.lower() or (code is not None and code == _code(each)) for each in good)


def _code(flag: str) -> float | None:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", flag):
        return int(flag, 16)
    return _TRUTH.get(flag.lower(), parse(flag, "."))
