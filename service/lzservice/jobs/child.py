"""The process in which designs run: ``python -m lzservice.jobs.child``.

It reads one task a line and writes lines of ``KIND JSON``: ``ready`` once, then for each task any number
of ``progress``, at most one ``plan``, and a ``result`` or an ``error``. It ends when its input does, so
it never outlives its worker.
"""

import importlib
import logging
import os
import queue
import signal
import sys
import threading
from dataclasses import asdict
from typing import BinaryIO

import orjson

from lzcore import LzError, warm_up
from lzservice.jobs.solve import result_of, run_design
from lzservice.jobs.tasks import pack_plan, unpack_task
from lzservice.telemetry.logging import configure_logging

log = logging.getLogger("lzservice.jobs.child")


def main() -> None:
    """Serve tasks until the input ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the worker, which gives the job back
    os.nice(5)  # measurements come first
    configure_logging()
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[tasks], daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # what a solver prints must not be taken for a message
        warm_up()
        for module in ("lzcore.diagnosis.search.solver", "scipy.optimize"):
            importlib.import_module(module)  # now, not within a job's time limit
        _say(output, b"ready", b"")
        while True:
            _run(tasks.get(), output)


def _listen(tasks: "queue.SimpleQueue[bytes]") -> None:
    for line in sys.stdin.buffer:
        tasks.put(line)
    os._exit(0)


def _run(task: bytes, output: BinaryIO) -> None:
    try:
        request, plant = unpack_task(task)
        found = run_design(request, plant, lambda now: _say(output, b"progress", orjson.dumps(asdict(now))))
        result, plan = result_of(found, plant), pack_plan(request, plant, found)
    except LzError as error:
        reason = str(error)
    except MemoryError:
        reason = "The design ran out of memory; use a shorter horizon or fewer models"
    except Exception as error:
        log.exception("A design failed")
        reason = (
            f"The design failed with an internal error ({type(error).__name__}); the worker's log has more"
        )
    else:
        last = {"horizon": result.horizon, "cost": result.cost, "lower_bound": result.lower_bound}
        _say(output, b"progress", orjson.dumps(last))
        _say(output, b"plan", plan)
        _say(output, b"result", result.model_dump_json().encode())
        return
    _say(output, b"error", orjson.dumps(reason))


def _say(output: BinaryIO, kind: bytes, content: bytes) -> None:
    try:
        output.write(b"%b %b\n" % (kind, content))
        output.flush()
    except BrokenPipeError:
        os._exit(0)


if __name__ == "__main__":
    main()
