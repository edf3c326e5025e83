"""Child processes that are restarted when they exit, and that never outlive their parent."""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any

log = logging.getLogger(__name__)

# Standard input is a pipe that only the parent holds open. When the parent dies, even by SIGKILL, the
# watcher reads the end of that pipe and kills the child's whole process group.
_TETHER = """(exec 3<&0; /bin/sh -c 'trap "" INT TERM HUP; read -r line; kill -s KILL 0' <&3 &)
exec "$@" </dev/null"""

Command = Sequence[str] | Callable[[], Sequence[str]]


class Child:
    """One command, in a process group of its own.

    Parameters
    ----------
    name : str
        For the logs.
    command : sequence of str, or callable
        A callable gives the command anew for each start.
    grace : float
        Seconds between SIGTERM and SIGKILL.
    **options
        Passed to `subprocess.Popen`.
    """

    def __init__(self, name: str, command: Command, grace: float = 5.0, **options: Any) -> None:
        self.name = name
        self._command = command
        self._grace = grace
        self._options = options
        self._pause = 0.0
        self._restart_at: float | None = None
        self._spawn()

    def _spawn(self) -> None:
        command = self._command() if callable(self._command) else self._command
        tethered = ["/bin/sh", "-c", _TETHER, self.name, *command]
        self.process = subprocess.Popen(
            tethered, stdin=subprocess.PIPE, start_new_session=True, **self._options
        )
        self._started = time.monotonic()
        log.info(
            "Started %s", self.name, extra={"fields": {"child": self.name, "child_pid": self.process.pid}}
        )

    def _cut_tether(self) -> None:
        assert self.process.stdin is not None
        self.process.stdin.close()

    def has_exited(self) -> bool:
        """Tell whether the process has ended."""
        return self.process.poll() is not None

    def keep_alive(self) -> None:
        """Restart the process if it has ended, after a pause that grows while it keeps failing."""
        now = time.monotonic()
        if self._restart_at is None and self.has_exited():
            self._cut_tether()
            self._pause = 0.1 if now - self._started > 10 else min(2 * self._pause + 0.1, 5.0)
            self._restart_at = now + self._pause
            log.error("%s exited with status %d; restarting it", self.name, self.process.returncode)
        elif self._restart_at is not None and now >= self._restart_at:
            self._restart_at = None
            self._spawn()

    def stop(self) -> None:
        """Ask the process to end, and kill what is left of its group after the grace period."""
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(self._grace)
        self._cut_tether()
        self.process.kill()
        self.process.wait()


class Supervisor(ExitStack):
    """Runs children until SIGINT, SIGTERM or SIGHUP, then stops them, the last started first."""

    def __init__(self) -> None:
        super().__init__()
        self.stopping = False
        self._children: list[Child] = []

    def start(
        self,
        name: str,
        command: Command,
        *,
        env: Mapping[str, str] | None = None,
        grace: float = 5.0,
        **options: Any,
    ) -> Child:
        """Start a child, which stops when the ``with`` block ends. See `Child`."""
        child = Child(name, command, grace, env=env, **options)
        self._children.append(child)
        self.callback(child.stop)
        return child

    def catch_signals(self) -> None:
        """From now on, let a request to end set `stopping`; a second Ctrl-C ends everything at once."""

        def handle(number: int, frame: object) -> None:
            if self.stopping and number == signal.SIGINT:
                os._exit(128 + number)
            self.stopping = True

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                self.callback(signal.signal, number, signal.signal(number, handle))

    def run(self) -> None:
        """Keep the children alive until `stopping` is set."""
        while not self.stopping:
            for child in self._children:
                child.keep_alive()
            time.sleep(0.05)
