"""Where the store is: one server, a Cluster, or a primary that Sentinel names."""

from dataclasses import dataclass, field
from typing import Literal, Self
from urllib.parse import parse_qs, unquote, urlsplit

from lzservice.errors import ServiceError

_FORMS = (
    "redis://HOST:PORT/DB, unix:///PATH, redis+cluster://HOST:PORT,HOST:PORT or "
    "redis+sentinel://HOST:PORT,HOST:PORT/NAME/DB (rediss for TLS, USER:PASSWORD@ before the hosts)"
)
Topology = Literal["single", "cluster", "sentinel"]
_TOPOLOGIES: dict[str, Topology] = {"": "single", "cluster": "cluster", "sentinel": "sentinel"}


@dataclass(frozen=True)
class StoreAddress:
    """A parsed store URL. `nodes` are the servers to ask first; under Sentinel, the sentinels."""

    topology: Topology = "single"
    nodes: tuple[tuple[str, int], ...] = ()
    socket: str | None = None
    service: str | None = None
    db: int = 0
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    sentinel_password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Parse a URL. An error never repeats it, since it may hold a password."""
        try:
            return cls._parse(url)
        except (ValueError, KeyError):
            raise ServiceError(f"The Redis URL is not valid; write {_FORMS}") from None

    @classmethod
    def _parse(cls, url: str) -> Self:
        scheme, _, rest = url.partition("://")
        protocol, _, variant = scheme.partition("+")
        topology = _TOPOLOGIES[variant]
        location, _, query = rest.partition("?")
        authority, slash, path = location.partition("/")
        credentials, _, hosts = authority.rpartition("@")
        username, _, password = (unquote(part) or None for part in credentials.partition(":"))
        options = {name: values[-1] for name, values in parse_qs(query).items()}
        sentinel_password = options.pop("sentinel_password", None)
        db = int(options.pop("db", 0))
        if options:
            raise ValueError("unknown option")
        if scheme == "unix" and path and not hosts:
            return cls(socket=unquote(slash + path), db=db, username=username, password=password)

        parts = [unquote(part) for part in path.split("/") if part]
        service = parts.pop(0) if topology == "sentinel" and parts else None
        db = int(parts.pop()) if parts else db
        nodes = tuple(_node(host, 26379 if topology == "sentinel" else 6379) for host in hosts.split(","))
        fits = {"single": len(nodes) == 1, "cluster": db == 0, "sentinel": service is not None}[topology]
        if parts or not fits or db < 0:
            raise ValueError("wrong parts")
        tls = {"redis": False, "rediss": True}[protocol]
        return cls(topology, nodes, None, service, db, tls, username, password, sentinel_password)


def _node(text: str, default_port: int) -> tuple[str, int]:
    parts = urlsplit(f"//{text}")
    if not parts.hostname:
        raise ValueError("no host")
    return parts.hostname, parts.port or default_port
