"""What a worker is handed, and what a bank's design leaves for the next one: both as JSON."""

import base64
from typing import Any

import numpy as np
import orjson

from lzcore import BankState
from lzcore.forms import Array
from lzservice.jobs.solve import Plant
from lzservice.schemas.afd import JobRequest, JobResult
from lzservice.schemas.streams import BankDocument
from lzservice.streams.bank import BankTracker


def pack_task(request: JobRequest, bank: BankDocument | None = None, plant: Plant | None = None) -> bytes:
    """A job, with a copy of its bank: the bank may move on, or be deleted, before the job runs."""
    task: dict[str, Any] = {"request": request.to_dict()}
    if bank is not None and plant is not None:
        state = base64.b64encode(plant.state.to_bytes()).decode()
        task["bank"] = {"document": bank.to_dict(), "state": state, "k": plant.k}
    return orjson.dumps(task)


def unpack_task(data: bytes) -> tuple[JobRequest, Plant | None]:
    """Undo `pack_task`."""
    task = orjson.loads(data)
    request = JobRequest.parse(task["request"])
    if (bank := task.get("bank")) is None:
        return request, None
    state = BankState.from_bytes(base64.b64decode(bank["state"]))
    return request, Plant(BankTracker.from_dict(bank["document"]).bank, state, bank["k"])


def pack_plan(request: JobRequest, result: JobResult) -> bytes:
    """What the next design for the same bank may start from, or nothing."""
    if request.bank is None or result.inputs is None:
        return b""
    return orjson.dumps({"k": result.k or 0, "epsilon": request.epsilon, "inputs": result.inputs})


def rest_of_plan(data: bytes, request: JobRequest, k: int, u: Array) -> list[list[float]] | None:
    """The inputs that a plan has left from sample k on, if `u` shows that it is being followed.

    They are only a candidate: the design certifies them afresh.
    """
    plan, steps = orjson.loads(data), (request.horizon or request.max_horizon or 0) + 1
    rest = plan["inputs"][k - plan["k"] :] if k >= plan["k"] else []
    if not rest or len(rest[0]) != len(u) or plan["epsilon"] < request.epsilon:
        return None
    if (np.abs(rest[0] - u) > 1e-3 * np.abs(plan["inputs"]).max(axis=0)).any():
        return None
    return (rest + rest[-1:] * steps)[:steps]
