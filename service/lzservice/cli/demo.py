"""`linezono demo`: a service of its own, with a few simulated plants streaming in."""

import os
import re
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from lzservice.cli.terminal import connected, show
from lzservice.errors import ServiceError


def demo(
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 picks a free one.")] = 0,
    rate: Annotated[float, typer.Option(min=0.01, help="Samples a second.")] = 5.0,
    once: Annotated[bool, typer.Option("--once", help="Stop after the first diagnosis.")] = False,
) -> None:
    """Stream a few simulated plants into a throwaway service, break a battery, and diagnose the fault."""
    from lzservice.config.settings import PREFIX
    from lzservice.demo.site import ALARMED
    from lzservice.demo.story import BANK, SYSTEM, Story
    from lzservice.runtime.supervisor import Supervisor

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
        printed = Path(data, "serve.out")
        with printed.open("wb") as stdout:
            service = supervisor.start("service", command, env=env, stdout=stdout)
        show("Starting. The first start on a machine compiles for a minute or two.")
        while (url := _ready_address(printed)) is None:
            if service.has_exited():
                raise ServiceError("the demo's service did not start")
            time.sleep(0.2)
        with connected(url) as client:
            story = Story(client, show, 1 / rate)
            show(f"Open {url}/ for the fleet, where {ALARMED} has an alarm to look into,")
            show(f"{url}/#systems/{SYSTEM} for the battery's bounds,")
            show(f"and {url}/#banks/{BANK} for its diagnosis. Ctrl-C stops the demo.")
            story.run(once)


def _ready_address(printed: Path) -> str | None:
    """Return the address that `serve` has printed, once the service there is ready."""
    import httpx

    if address := re.search(r"(http://\S+) ", printed.read_text()):
        with suppress(httpx.TransportError):
            if httpx.get(f"{address[1]}/readyz", trust_env=False).is_success:
                return address[1]
    return None
