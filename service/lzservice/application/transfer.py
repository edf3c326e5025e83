"""Export and import: everything in a store, as one file of JSON lines.

The first line names the format, each further line is one record of a section, and the last counts the
records and holds a digest of them, so that a cut or damaged file is refused before anything is written.
"""

import hashlib
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from typing import IO, Any, Protocol

import orjson

from lzcore import InvalidInput
from lzservice.application.services import Services
from lzservice.jobs.archive import JobArchive
from lzservice.streams.archive import StreamArchive

FORMAT = 2
_NAME = "linezono export"


class Section(Protocol):
    """One kind of stored thing."""

    @property
    def name(self) -> str:
        """The plural that labels its records."""

    def dump(self) -> AsyncIterator[dict[str, Any]]:
        """Yield each thing as JSON data with an ``id``."""

    def check(self, record: dict[str, Any]) -> None:
        """Raise `ValueError`, `KeyError` or `TypeError` if a record is malformed."""

    async def restore(self, record: dict[str, Any]) -> bool:
        """Store a record, or return False if its id is taken."""


def sections(services: Services) -> list[Section]:
    """Return the sections, in the order in which they are written."""
    return [
        StreamArchive(services.systems),
        StreamArchive(services.banks),
        JobArchive(services.jobs.store),
    ]


async def export_store(services: Services, file: IO[bytes]) -> Counter[str]:
    """Write everything to `file`, and return the number of records in each section."""
    counts: Counter[str] = Counter()
    digest = hashlib.sha256()
    file.write(_line({"format": _NAME, "version": FORMAT}))
    for section in sections(services):
        counts[section.name] = 0
        async for record in section.dump():
            line = _line({"section": section.name, "record": record})
            file.write(line)
            digest.update(line.strip())
            counts[section.name] += 1
    file.write(_line({"records": counts.total(), "sha256": digest.hexdigest()}))
    return counts


async def import_store(services: Services, file: IO[bytes]) -> tuple[Counter[str], list[str]]:
    """Add an export's records to the store, never replacing what is there.

    Returns
    -------
    counts : Counter
        The records added to each section.
    taken : list of str
        The records that were left out because their id exists, as ``section/id``.
    """
    known = {section.name: section for section in sections(services)}
    for _ in _records(file, known):
        pass
    counts, taken = Counter(dict.fromkeys(known, 0)), []
    for section, record in _records(file, known):
        if await section.restore(record):
            counts[section.name] += 1
        else:
            taken.append(f"{section.name}/{record['id']}")
    return counts, taken


def _line(value: dict[str, Any]) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_APPEND_NEWLINE)


def _records(file: IO[bytes], known: dict[str, Section]) -> Iterator[tuple[Section, dict[str, Any]]]:
    file.seek(0)
    _check_header(file.readline(1000))
    digest = hashlib.sha256()
    for number, line in enumerate(file, 2):
        try:
            entry = orjson.loads(line)
            if "sha256" in entry:
                if entry["sha256"] != digest.hexdigest() or file.read().strip():
                    raise ValueError("the records do not match their digest")
                return
            section, record = known[entry["section"]], entry["record"]
            section.check(record)
        except (ValueError, KeyError, TypeError) as error:
            raise InvalidInput(f"The export is damaged at line {number} ({error!r}); export again") from None
        digest.update(line.strip())
        yield section, record
    raise InvalidInput("The export is cut short; export again")


def _check_header(line: bytes) -> None:
    try:
        header = orjson.loads(line)
        name, version = header["format"], header["version"]
    except (ValueError, KeyError, TypeError):
        name = version = None
    if name != _NAME:
        raise InvalidInput("The file is not an export; give one that linezono export wrote")
    if version not in range(1, FORMAT + 1):
        raise InvalidInput(
            f"The export has format {version}, but this version reads up to {FORMAT}; upgrade linezono"
        )
