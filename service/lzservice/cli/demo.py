"""`linezono demo`: a service of its own, with a simulated battery pack streaming in."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Annotated

import typer

from lzservice.cli.terminal import connected, show
from lzservice.errors import ServiceError


def demo(
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 picks a free one.")] = 0,
    rate: Annotated[float, typer.Option(min=0.01, help="Samples a second.")] = 5.0,
    once: Annotated[bool, typer.Option("--once", help="Stop after the first diagnosis.")] = False,
) -> None:
    """Stream a simulated battery pack into a throwaway service, break it, and diagnose the fault."""
    from lzservice.demo.story import BANK, SYSTEM, Story
    from lzservice.settings import PREFIX
    from lzservice.supervisor import Supervisor

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    # The user's own settings stay out, so that the demo never writes to a real store.
    env = {name: value for name, value in os.environ.items() if not name.upper().startswith(PREFIX)}
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="linezono-") as data,
        Supervisor() as supervisor,
    ):
        command = [sys.executable, "-P", "-m", "lzservice", "serve", "--port", str(port), "--data-dir", data]
        env[f"{PREFIX}LOG_LEVEL"] = "error"
        service = supervisor.start("service", command, env=env, stdout=subprocess.PIPE, text=True)
        assert service.process.stdout is not None
        address = re.search(r"http://\S+", service.process.stdout.readline())
        if address is None:
            raise ServiceError("the demo's service did not start")
        show("Starting. The first start on a machine compiles for a minute or two.")
        _wait_until_ready(address[0], service.process)
        with connected(address[0]) as client:
            story = Story(client, show, 1 / rate)
            show(f"Open {address[0]}/#systems/{SYSTEM} for the live bounds,")
            show(f"and {address[0]}/#banks/{BANK} for the diagnosis. Ctrl-C stops the demo.")
            story.run(once)


def _wait_until_ready(url: str, service: "subprocess.Popen[bytes]") -> None:
    import httpx

    while service.poll() is None:
        with suppress(httpx.TransportError):
            if httpx.get(f"{url}/readyz", trust_env=False).is_success:
                return
        time.sleep(0.2)
    raise ServiceError("the demo's service stopped")
