"""What went wrong with the store, and what to do about it, in words that hold no password."""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from redis import exceptions

from lzservice.store.address import StoreAddress


class Failure(NamedTuple):
    """The end of a sentence that begins with "The store", and the remedy."""

    cause: str
    remedy: str = "retry shortly"

    def __str__(self) -> str:
        return f"The store {self.cause}; {self.remedy}. A sample sent again with its k counts once"


_GRANT = "give its user the rights that docs/operations.md lists"
_LOW_DISK = Failure(
    "has almost no room on its disk, and takes no new data", "free some space, or delete systems"
)
_FULL_DISK = Failure("cannot write to its disk, which is full or failing", "free some space")
_HANDSHAKE = Failure(
    "cannot be reached over TLS", "check ssl_ca_certs, ssl_certfile and ssl_keyfile in the Redis URL"
)
_CAUSES: dict[type[BaseException], str] = {
    TimeoutError: "did not answer in time",
    exceptions.TimeoutError: "did not answer in time",
    exceptions.OutOfMemoryError: "is out of memory",
    exceptions.ReadOnlyError: "is read-only",
    exceptions.BusyLoadingError: "is loading its data",
    exceptions.AuthenticationError: "refused the service's password",
    exceptions.MovedError: "is a Cluster node, which needs a redis+cluster:// URL",
    exceptions.ClusterDownError: "is failing over",
    exceptions.ResponseError: "refused the command",
}


def explain(error: BaseException, address: StoreAddress) -> Failure:
    """Name the cause of an error from the client."""
    if isinstance(error, exceptions.RedisClusterException) and error.__cause__ is not None:
        error = error.__cause__  # what the last of the nodes said
    code = getattr(error, "status_code", None)
    # These two are how `lzservice.store.disk` makes the embedded store refuse writes.
    if address.data_dir is not None and code in ("OOM", "NOREPLICAS"):
        return _LOW_DISK if code == "OOM" else _FULL_DISK
    if code == "MISCONF":
        return _FULL_DISK
    if code == "NOPERM":
        return Failure(f"denies the service a right ({str(error)[:200]})", _GRANT)
    cause = next((_CAUSES[kind] for kind in type(error).__mro__ if kind in _CAUSES), None)
    if cause is None and address.tls and any(word in str(error) for word in ("SSL", "closed", "reset")):
        return _HANDSHAKE  # a server that wants another certificate may just hang up
    return Failure(cause or "cannot be reached")


def denial(commands: Iterable[str]) -> Failure:
    """Name the commands that the service's user lacks."""
    return Failure(
        f"denies the service a right ({' '.join(f'+{name.lower()}' for name in commands)})", _GRANT
    )


def lack_of_room(size: int, address: StoreAddress) -> Failure | None:
    """Tell why not, if a write of so many bytes could fill the embedded store's disk at a stroke."""
    with suppress(OSError):  # a folder that we cannot see is left to its guard
        if address.data_dir is not None:
            total, _, free = shutil.disk_usage(address.data_dir)
            if total and free < 2 * size:
                cause = f"has too little room on its disk for a write of {size / 1e6:.1f} MB"
                return _LOW_DISK._replace(cause=cause)
    return None
