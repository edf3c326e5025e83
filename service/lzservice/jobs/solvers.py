"""The worker's side of its child processes (see `lzservice.jobs.child`)."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

_LONGEST_LINE = 2**24


class Died(Exception):
    """A child process ended without an answer."""


class Solver:
    """One child process."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.process = process
        self.is_idle = True

    @classmethod
    async def start(cls) -> "Solver":
        """Return a child whose kernels are loaded."""
        command, pipe = [sys.executable, "-P", "-m", "lzservice.jobs.child"], asyncio.subprocess.PIPE
        solver = cls(
            await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, limit=_LONGEST_LINE)
        )
        try:
            await solver._listen({}, b"ready")
        except BaseException:
            await solver.kill()
            raise
        return solver

    async def run(self, task: bytes, messages: dict[bytes, bytes]) -> None:
        """Keep the latest message of each kind about a task, up to its result or error. Raises `Died`."""
        assert self.process.stdin is not None
        self.is_idle = False
        self.process.stdin.write(task + b"\n")
        await self._listen(messages, b"result", b"error")
        self.is_idle = True

    async def kill(self) -> None:
        """End the process at once."""
        with suppress(ProcessLookupError):
            self.process.kill()
        await self.process.wait()

    async def _listen(self, messages: dict[bytes, bytes], *last: bytes) -> None:
        assert self.process.stdout is not None
        while not any(kind in messages for kind in last):
            line = await self.process.stdout.readline()
            if not line.endswith(b"\n"):
                raise Died(f"its process ended with status {await self.process.wait()}")
            kind, _, content = line[:-1].partition(b" ")
            messages[kind] = content


class Solvers:
    """Children that are kept between jobs, since starting one takes seconds."""

    def __init__(self) -> None:
        self._idle: list[Solver] = []

    @asynccontextmanager
    async def borrow(self) -> AsyncIterator[Solver]:
        """Lend a child. If it is still at work when it comes back, it is killed."""
        self._idle = [solver for solver in self._idle if solver.process.returncode is None]
        solver = self._idle.pop() if self._idle else await Solver.start()
        try:
            yield solver
        finally:
            if solver.is_idle:
                self._idle.append(solver)
            else:
                await solver.kill()

    async def close(self) -> None:
        """End the idle children."""
        while self._idle:
            await self._idle.pop().kill()
