"""Configuration. Every setting is also a ``LINEZONO_*`` environment variable."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from lzservice.errors import ServiceError

PREFIX = "LINEZONO_"

_ORIGIN = re.compile(r"([a-z][a-z0-9+.-]*)://([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:\d+)?/?")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}
_SEGMENT = re.compile(r"[\w~-][\w.~-]*", re.ASCII)
_OWN_SEGMENTS = {
    "v1",
    "assets",
    "docs",
    "openapi.json",
    "static-offline-docs",
    "healthz",
    "readyz",
    "metrics",
}


class Settings(BaseSettings):
    """What an operator can change; docs/operations.md describes each field."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    root_path: str = ""
    workers: int = Field(1, ge=1, le=256)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    data_dir: Path = Path("linezono-data")
    disk_reserve_mb: int | None = Field(None, ge=1)
    redis_url: str | None = Field(None, repr=False)
    store_timeout: float = Field(3.0, gt=0, le=600)
    wait_replicas: int = Field(0, ge=0)

    read_keys: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    write_keys: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    allow_no_keys: bool = False
    allowed_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()

    history: int = Field(10_000, ge=1)
    max_systems: int = Field(200_000, ge=1)
    work_seconds: float = Field(60.0, gt=0)
    cache_mb: int = Field(256, ge=1)
    large_cache_mb: int = Field(1024, ge=1)

    max_queued_jobs: int = Field(200, ge=1, le=10_000)
    job_retention: float = Field(7 * 86_400.0, gt=0, le=1e9)
    job_concurrency: int = Field(2, ge=1, le=256)

    @field_validator("read_keys", "write_keys", "allowed_hosts", "cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        items = tuple(item.strip() for item in value.split(",") if item.strip())
        if not items:
            raise ValueError("it holds no item; give a list separated by commas, or unset it")
        return items

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_write_them(cls, origins: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if "*" in origins and not (info.data.get("read_keys") or info.data.get("write_keys")):
            raise ValueError("with no keys, * would open the service to every web page; list the origins")
        return tuple(origin if origin == "*" else _origin(origin) for origin in origins)

    @field_validator("root_path")
    @classmethod
    def _as_prefix(cls, path: str) -> str:
        if not path.strip("/"):
            return ""
        segments = path.strip("/").split("/")
        if not all(map(_SEGMENT.fullmatch, segments)):
            raise ValueError("give a path of letters, digits and - _ . ~ such as /linezono")
        if segments[0] in _OWN_SEGMENTS:
            raise ValueError(f"/{segments[0]} is one of the service's own paths; choose another prefix")
        return "/" + "/".join(segments)

    @field_validator("log_level", mode="before")
    @classmethod
    def _ignore_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    @property
    def has_keys(self) -> bool:
        """Whether requests must carry a key."""
        return bool(self.read_keys or self.write_keys)


def _origin(text: str) -> str:
    if (match := _ORIGIN.fullmatch(text.lower())) is None:
        raise ValueError(f"{text!r} is no origin; write it with no path, as in https://hmi.example:8443")
    scheme, host, port = match.groups("")
    return f"{scheme}://{host}{'' if port == _DEFAULT_PORTS.get(scheme) else port}"


def load_settings(**flags: Any) -> Settings:
    """Read the settings from the environment; flags that are not None take precedence."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        name = str(first["loc"][0])
        source = f"--{name.replace('_', '-')}" if flags.get(name) is not None else PREFIX + name.upper()
        raise ServiceError(f"{source} is not valid: {first['msg'].removeprefix('Value error, ')}") from None


def environment(**flags: object) -> dict[str, str]:
    """Return the environment in which a child process sees these flags as its settings."""
    given = {PREFIX + name.upper(): str(value) for name, value in flags.items() if value is not None}
    return {**os.environ, **given}
