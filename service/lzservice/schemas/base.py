"""What all documents share: strict JSON, and errors that name the field."""

import codecs
import difflib
from collections.abc import Mapping, Sequence
from typing import Any, Self

import orjson
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from lzcore import InvalidInput
from lzservice.config.caps import MAX_CONTAINERS
from lzservice.schemas.values import FieldError, kind_of, shorten

_PHRASES = {
    "missing": "is required; add it",
    "too_long": "has more than {max_length} entries, which is the limit",
    "too_short": "needs at least {min_length} entries, but has {actual_length}",
}


class Document(BaseModel):
    """A document that users write. Types are strict, and unknown fields are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, data: object) -> object:
        if isinstance(data, dict):
            known = cls.__pydantic_fields__
            if not data.keys() <= known.keys():
                raise _unknown_field(str(next(name for name in data if name not in known)), list(known))
        elif not isinstance(data, cls):
            raise FieldError(f"must be an object, not {kind_of(data)}")
        return data

    @classmethod
    def parse(cls, data: object, field: str = "") -> Self:
        """Validate plain JSON data.

        Raises
        ------
        InvalidInput
            With a message that starts with the offending field, prefixed by `field`.
        """
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InvalidInput(explain(error.errors(include_url=False), field)) from None

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON data that parses back to this document, with defaults left out."""
        return self.model_dump(exclude_defaults=True)


class Answer(BaseModel):
    """A document that the service writes. Later versions may add fields."""


def _unknown_field(name: str, known: list[str]) -> FieldError:
    name = shorten(name)
    close = [each for each in known if each.lower() == name.lower()] or difflib.get_close_matches(name, known)
    remedy = f"did you mean {close[0]}?" if close else f"the fields are {', '.join(known)}"
    return FieldError(f"is not a known field; {remedy}", at=f".{name}")


def explain(errors: Sequence[Mapping[str, Any]], field: str = "") -> str:
    """Word pydantic's first few errors as sentences that start with the field."""
    return ". ".join(_explain_one(error, field) for error in errors[:3])


def _explain_one(error: Mapping[str, Any], path: str) -> str:
    for part in error["loc"]:
        if part != "[key]":
            path += f"[{part}]" if isinstance(part, int) else f".{shorten(part)}"
    context = error.get("ctx", {})
    cause, message = context.get("error"), error["msg"]
    if isinstance(cause, FieldError):
        path, phrase = path + cause.at, str(cause)
    elif error["type"] in _PHRASES:
        phrase = _PHRASES[error["type"]].format(**context)
    elif message.startswith("Input should "):
        phrase = message.replace("Input should", "must", 1)
    else:
        phrase = f"is not valid: {message.removeprefix('Value error, ')}"
    return f"{path.removeprefix('.') or 'The document'} {phrase}"


def load_json(data: bytes) -> Any:
    """Parse UTF-8 JSON, or raise `InvalidInput` with the place and the cause."""
    # Each container costs about 20 times its text in memory, so count them before parsing.
    if len(data) > MAX_CONTAINERS and sum(map(data.count, (b"[", b"{", b":"))) > MAX_CONTAINERS:
        raise InvalidInput(f"The JSON has more than {MAX_CONTAINERS:,} arrays and members; send it in parts")
    try:
        return orjson.loads(data.removeprefix(codecs.BOM_UTF8))
    except orjson.JSONDecodeError as error:
        cause = error.msg
        if error.doc[error.pos : error.pos + 4].lstrip("-").startswith(("NaN", "Inf")):
            cause = "JSON has no NaN or Infinity; write null for a value that is not known"
        raise InvalidInput(
            f"The text is not valid JSON at line {error.lineno}, column {error.colno}: {cause}"
        ) from None


def encode(value: object) -> bytes:
    """Serialise to JSON. NumPy arrays become lists, and infinities become null."""
    return orjson.dumps(value, default=_listed, option=orjson.OPT_SERIALIZE_NUMPY)


def _listed(array: Any) -> Any:
    return array.tolist()  # orjson takes only contiguous arrays itself
