"""Where the store is: one server, a Cluster, or a primary that Sentinel names."""

import ssl
from dataclasses import dataclass, field
from typing import Literal, Self
from urllib.parse import parse_qs, unquote, urlsplit

from lzservice.errors import ServiceError

_FORMS = (
    "redis://HOST:PORT/DB, unix:///PATH, redis+cluster://HOST:PORT,HOST:PORT or "
    "redis+sentinel://HOST:PORT,HOST:PORT/NAME/DB (rediss for TLS, USER:PASSWORD@ before the hosts). "
    "The options are db, sentinel_password and, with rediss, ssl_ca_certs, ssl_certfile and ssl_keyfile"
)
Topology = Literal["single", "cluster", "sentinel"]
_TOPOLOGIES: dict[str, Topology] = {"": "single", "cluster": "cluster", "sentinel": "sentinel"}
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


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
    #: The authority, the client's certificate and its key, under the names of their options.
    tls_files: dict[str, str] = field(default_factory=dict)
    #: Where the embedded store keeps its data; None for any other store.
    data_dir: str | None = None

    @classmethod
    def parse(cls, url: str) -> Self:
        """Parse a URL. An error never repeats it, since it may hold a password."""
        try:
            address = cls._parse(url)
        except (ValueError, KeyError):
            raise ServiceError(f"The Redis URL is not valid; write {_FORMS}") from None
        if address.tls_files:
            _check_tls_files(address.tls_files)
        return address

    @classmethod
    def _parse(cls, url: str) -> Self:
        scheme, _, rest = url.partition("://")
        protocol, _, variant = scheme.partition("+")
        topology = _TOPOLOGIES[variant]
        location, _, query = rest.partition("?")
        authority, slash, path = location.partition("/")
        credentials, _, hosts = authority.rpartition("@")
        username, _, password = (unquote(part) or None for part in credentials.partition(":"))
        options = {name: values[-1] for name, values in parse_qs(query, errors="surrogateescape").items()}
        sentinel_password = options.pop("sentinel_password", None)
        db = int(options.pop("db", 0))
        files = {name: options.pop(name) for name in _TLS_FILES if name in options and protocol == "rediss"}
        data_dir = options.pop("data_dir", None) if scheme == "unix" else None
        if options:
            raise ValueError("unknown option")
        if scheme == "unix" and path and not hosts:
            socket = unquote(slash + path)
            return cls(socket=socket, db=db, username=username, password=password, data_dir=data_dir)

        parts = [unquote(part) for part in path.split("/") if part]
        service = parts.pop(0) if topology == "sentinel" and parts else None
        db = int(parts.pop()) if parts else db
        nodes = tuple(_node(host, 26379 if topology == "sentinel" else 6379) for host in hosts.split(","))
        fits = {"single": len(nodes) == 1, "cluster": db == 0, "sentinel": service is not None}[topology]
        if parts or not fits or db < 0:
            raise ValueError("wrong parts")
        tls = {"redis": False, "rediss": True}[protocol]
        return cls(topology, nodes, None, service, db, tls, username, password, sentinel_password, files)


def _check_tls_files(files: dict[str, str]) -> None:
    """Refuse files that would fail at each connection, where they would look like an outage."""
    authority, certificate, key = map(files.get, _TLS_FILES)
    if key and not certificate:
        raise ServiceError("The Redis URL has ssl_keyfile but no ssl_certfile; give both")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if authority:
            context.load_verify_locations(authority)
    except (OSError, ValueError) as error:
        raise ServiceError(f"ssl_ca_certs in the Redis URL must name a readable PEM file: {error}") from None
    try:
        if certificate:
            context.load_cert_chain(certificate, key, password="")  # never ask at the terminal
    except (OSError, ValueError) as error:
        raise ServiceError(
            "ssl_certfile and ssl_keyfile in the Redis URL must name readable PEM files: a certificate, "
            f"and its key with no passphrase: {error}"
        ) from None


def _node(text: str, default_port: int) -> tuple[str, int]:
    parts = urlsplit(f"//{text}")
    if not parts.hostname:
        raise ValueError("no host")
    return parts.hostname, parts.port or default_port
