"""The processes of ``linezono serve``: the API, and in embedded mode the store and a job worker."""

import ipaddress
import logging
import resource
import socket
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any

from lzservice.config.caps import DRAIN_SECONDS
from lzservice.config.settings import Settings, environment, load_settings
from lzservice.errors import ServiceError
from lzservice.runtime.supervisor import Supervisor
from lzservice.store.address import StoreAddress
from lzservice.store.embedded import EmbeddedStore
from lzservice.telemetry.logging import configure_logging

log = logging.getLogger(__name__)

# -P keeps the working directory, which may hold anything, off the import path.
_PYTHON = [sys.executable, "-P", "-m"]


def launch(**flags: Any) -> None:
    """Run the service until a signal ends it. `flags` override the settings in the environment."""
    settings = load_settings(**flags)
    configure_logging(settings.log_level)
    if settings.redis_url is not None:
        StoreAddress.parse(settings.redis_url)
    elif settings.wait_replicas:
        raise ServiceError("LINEZONO_WAIT_REPLICAS is set, but the embedded store has no replica; unset it")
    _allow_more_files()

    with Supervisor() as supervisor, _listen(settings) as listener:
        supervisor.catch_signals()
        env = environment(**flags)
        if settings.redis_url is None:
            store = EmbeddedStore(settings.data_dir)
            store.start(supervisor, settings.disk_reserve_mb)
            env |= {"LINEZONO_REDIS_URL": store.url}
            supervisor.start("worker", [*_PYTHON, "lzservice", "worker"], env=env)
        if settings.workers > 1:
            folder = supervisor.enter_context(tempfile.TemporaryDirectory(prefix="linezono-metrics-"))
            env = env | {"PROMETHEUS_MULTIPROC_DIR": folder}
        descriptor = listener.fileno()
        command = [*_PYTHON, "lzservice.api", str(descriptor)]
        apis = [
            supervisor.start("api", command, env=env, pass_fds=[descriptor], grace=DRAIN_SECONDS + 3)
            for _ in range(settings.workers)
        ]
        host, port = listener.getsockname()[:2]
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        print(f"linezono is serving on {url} (Ctrl-C stops it)", flush=True)
        supervisor.run()
        log.info("Draining")
        for api in apis:
            api.process.terminate()
        # The API stops accepting within a tick. From then on, refuse connections rather than queue them.
        time.sleep(0.3)
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)


def _listen(settings: Settings) -> socket.socket:
    """Open the port here, so that it stays open while an API process restarts."""
    try:
        family, *_, address = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0]
        if not (settings.has_keys or settings.allow_no_keys or ipaddress.ip_address(address[0]).is_loopback):
            raise ServiceError(
                f"--host {settings.host} reaches beyond this machine, and there are no keys; "
                "set LINEZONO_WRITE_KEYS, or pass --allow-no-keys"
            )
        return socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        raise ServiceError(
            f"Cannot listen on {settings.host}:{settings.port}: {error}; pass another --host or --port"
        ) from None


def _allow_more_files() -> None:
    """Raise the soft limit on open files, which is lower than our limits on requests on many systems."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 16384 if hard == resource.RLIM_INFINITY else min(16384, hard)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
