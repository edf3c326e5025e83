"""Waiting for tasks and ending them, with no exception lost."""

import asyncio
from collections.abc import Sequence
from typing import Any


async def first_of(tasks: Sequence[asyncio.Future[Any]], seconds: float | None = None) -> None:
    """Wait until a task ends, and raise what it raised."""
    done, _ = await asyncio.wait(tasks, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()


async def cancel(tasks: Sequence[asyncio.Future[Any]]) -> None:
    """End tasks. One that takes a second to clean up, or whose library missed the request, is asked again."""
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=1)
    for error in [task.exception() for task in tasks if not task.cancelled()]:
        if error is not None:
            raise error
