"""The file that says which tag feeds which signal."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from lzcore import InvalidInput
from lzservice.files.logs.units import seconds_in
from lzservice.files.numbers import parse
from lzservice.files.text import decode, listed, quoted
from lzservice.schemas.base import Document
from lzservice.schemas.values import ID_PATTERN, FieldError, Integer, Name

ARRIVAL = "arrival"
"""In place of a field with the time: a message is stamped when it arrives."""
PORTS = {"opc.tcp": 4840, "mqtt": 1883, "mqtts": 8883}


def _number(value: object) -> object:
    is_plain = isinstance(value, str) and "," not in value
    return value if not is_plain or (number := parse(str(value).strip(), ".")) is None else number


def _seconds(value: object) -> object:
    if not isinstance(value := _number(value), str):
        return value
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(\D+?)\s*", value)
    if match is None or (unit := seconds_in(match[2])) is None:
        raise FieldError(f"is {quoted(value)}; give seconds, or a number and a unit, as in 500 ms")
    return float(match[1]) * float(unit)


def _truth(value: object) -> object:
    words = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
    return words.get(value.lower(), value) if isinstance(value, str) else value


def as_text(value: object) -> Any:
    """Return a number or a truth value as it is written in JSON, and anything else as it is."""
    return str(value).lower() if isinstance(value, bool | int | float) else value


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise FieldError(f"is {quoted(name)}, which is not a zone; give one such as Europe/Berlin") from None
    return name


Number = Annotated[float, BeforeValidator(_number)]
Seconds = Annotated[float, Field(ge=0, le=10**7), BeforeValidator(_seconds)]
Period = Annotated[float, Field(ge=1e-5, le=10**7), BeforeValidator(_seconds)]
Truth = Annotated[bool, BeforeValidator(_truth)]
Text = Annotated[str, Field(min_length=1), BeforeValidator(as_text)]
Texts = Annotated[list[Text], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]


class Secret(Document):
    """Where a password or a key is kept: in a variable of the environment, or in a file of its own."""

    env: Text | None = None
    file: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, data: object) -> object:
        # What stands here by mistake may be the secret itself, so no message repeats it.
        if not isinstance(data, dict) or list(data) not in (["env"], ["file"]) or None in data.values():
            raise FieldError("must not stand in this file; write {env: NAME} or {file: PATH}")
        return data

    def read(self, folder: Path, field: str) -> str:
        """Return the secret, without the line end that an editor adds."""
        try:
            text = os.environ.get(self.env) if self.env else decode((folder / str(self.file)).read_bytes())
        except OSError as error:
            raise InvalidInput(f"{field}.file cannot be read: {error.strerror}") from None
        if not (secret := (text or "").rstrip("\r\n")):
            what = "env names a variable that is not set" if self.env else "file holds no UTF-8 text"
            raise InvalidInput(f"{field}.{what}; put the secret there")
        return secret


class Payload(Document):
    """How to read an MQTT message. A signal takes from its source whatever it does not say itself."""

    value: Text | None = None
    time: Text | None = None
    quality: Text | None = None
    good: Texts | None = None
    each: Text | None = None
    where: dict[str, Text] | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    time_format: Text | None = None
    zone: Annotated[Text, AfterValidator(_zone)] | None = None
    status: Text | None = None


class Signal(Payload):
    """Where one input or output comes from. Text alone is its `tag`."""

    tag: Text | None = None
    constant: Number | None = None
    on_change: Truth | None = None
    every: Period | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    missing: Texts = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.constant is not None and len(self.model_fields_set) > 1:
            raise FieldError("has a constant, and so takes no other field")
        if self.constant is None and self.tag is None:
            raise FieldError("needs a tag, which is a node id or a topic, or else a constant")
        return self


def _signal(value: object) -> object:
    if value is None or isinstance(value, int | float):
        raise FieldError("must be a node id or a topic; for a fixed value, write {constant: NUMBER}")
    return {"tag": value} if isinstance(value, str) else value


class Source(Payload):
    """One connection to an OPC UA server or an MQTT broker."""

    url: str
    username: Text | None = None
    password: Secret | None = None
    certificate: Text | None = None
    private_key: Text | None = None
    private_key_password: Secret | None = None
    ahead: Seconds = 60.0
    ca: Text | None = None
    client_id: Text | None = None
    retained: Literal["start", "always", "never"] = "start"
    server_certificate: Text | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"
    sampling: Seconds = 0.1

    @field_validator("url")
    @classmethod
    def _is_address(cls, url: str) -> str:
        if "@" in url:
            raise FieldError("must hold no user or password; give those as username and password")
        try:
            parts = urlsplit(url := url.strip())
            is_address = parts.scheme in PORTS and parts.port != 0 and (parts.hostname or "").encode("idna")
        except ValueError:
            is_address = False
        if not is_address or re.search(r"\s", parts.netloc):
            raise FieldError("must be opc.tcp://HOST:PORT, mqtt://HOST:PORT or mqtts://HOST:PORT")
        return url

    @model_validator(mode="after")
    def _fits_its_protocol(self) -> Self:
        opcua = {"server_certificate", "policy", "mode", "sampling"}
        mqtt = {*Payload.model_fields, "ca", "client_id", "retained"}
        given = {name for name in self.model_fields_set if getattr(self, name) is not None}
        for name in sorted(given & (mqtt if self.is_opcua else opcua)):
            raise FieldError(f"is only for {'MQTT' if self.is_opcua else 'OPC UA'}; remove it", f".{name}")
        if self.scheme == "mqtt" and given & {"ca", "certificate"}:
            raise FieldError("has certificates, which mqtt:// does not use; write mqtts://")
        needs = [("password", "username"), ("certificate", "private_key"), ("private_key", "certificate")]
        needs += [(name, "certificate") for name in ("private_key_password", *sorted(opcua - {"sampling"}))]
        for name, other in needs + [("certificate", "server_certificate")] * self.is_opcua:
            if name in given and other not in given:
                raise FieldError(f"is required with {name}; add it", f".{other}")
        return self

    @property
    def scheme(self) -> str:
        return urlsplit(self.url).scheme

    @property
    def is_opcua(self) -> bool:
        return self.scheme == "opc.tcp"


class System(Document):
    """The signals of one system or bank, and how they are paired into samples."""

    signals: Annotated[dict[Name, Annotated[Signal, BeforeValidator(_signal)]], Field(min_length=1)]
    source: Text | None = None
    model: Text | None = None
    bank: Truth = False
    every: Period | None = None
    wait: Seconds = 2.0
    tolerance: Seconds | None = None
    silence: Period | None = None


class Wiring(Document):
    """A whole file."""

    model_config = ConfigDict(hide_input_in_errors=True)

    service: str = "http://127.0.0.1:8000"
    key: Secret | None = None
    buffer: Annotated[Integer, Field(ge=1), BeforeValidator(_number)] = 50_000
    sources: Annotated[dict[Name, Source], Field(min_length=1)]
    systems: Annotated[dict[str, System], Field(min_length=1)]

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        """Give each system its source, and each MQTT signal its source's way to read a message."""
        for id, system in self.systems.items():
            at = f".systems.{id}"
            if not re.fullmatch(ID_PATTERN, id):
                raise FieldError(f"has {quoted(id)}, but an id is letters, digits and _ . : -", ".systems")
            if system.source is None and len(self.sources) == 1:
                (system.source,) = self.sources
            if system.source not in self.sources:
                raise FieldError(f"must be one of {listed(list(self.sources))}", f"{at}.source")
            if system.bank and system.model:
                raise FieldError("is only for a system; register a bank through the API", f"{at}.model")
            for name, signal in system.signals.items():
                if signal.tag is not None:
                    _complete(signal, self.sources[system.source], f"{at}.signals.{name}")
        return self


def _complete(signal: Signal, source: Source, at: str) -> None:
    for name in Payload.model_fields:
        if getattr(signal, name) is None:
            setattr(signal, name, getattr(source, name))
        elif source.is_opcua:
            raise FieldError("is only for MQTT; remove it", f"{at}.{name}")
    if source.is_opcua:
        return
    for name, topic in (("tag", signal.tag), ("status", signal.status)):
        if topic and (re.search("[+#\0\ud800-\udfff]", topic) or len(topic.encode()) > 65535):
            raise FieldError(f"is {quoted(topic)}, but must be one topic, with no + or #", f"{at}.{name}")
    if signal.time is None:
        raise FieldError(
            f"is required, here or in the source: name the field with the stamp, or write {ARRIVAL} if the "
            "messages have none",
            f"{at}.time",
        )
