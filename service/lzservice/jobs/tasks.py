"""What a worker is handed, and what a bank's design leaves for the next one: both as JSON."""

import base64
from typing import Any

import numpy as np
import orjson

from lzcore import BankState, LineZonotope
from lzcore.diagnosis import Design
from lzservice.jobs.solve import Plant
from lzservice.schemas.afd import JobRequest
from lzservice.schemas.streams import BankDocument
from lzservice.streams.bank import BankTracker

_MOST_NUMBERS = 500_000  # in the sets that a plan carries


def pack_task(request: JobRequest, bank: tuple[BankDocument, Plant, bytes | None] | None) -> bytes:
    """A job, with a copy of its bank and that one's plan: the bank may move on before the job runs."""
    task: dict[str, Any] = {"request": request.to_dict() | {"time_limit": request.time_limit}}
    if bank is not None:
        document, plant, plan = bank
        task["bank"] = {
            "document": document.to_dict(),
            "state": base64.b64encode(plant.state.to_bytes()).decode(),
            "k": plant.k,
            "run": plant.run,
            "plan": orjson.Fragment(plan or b"null"),
        }
    return orjson.dumps(task)


def unpack_task(data: bytes) -> tuple[JobRequest, Plant | None]:
    """Undo `pack_task`."""
    task = orjson.loads(data)
    request = JobRequest.parse(task["request"])
    if (bank := task.get("bank")) is None:
        return request, None
    state = BankState.from_bytes(base64.b64decode(bank["state"]))
    plant = Plant(BankTracker.from_dict(bank["document"]).bank, state, bank["k"], bank["run"])
    return _following(bank["plan"], request, plant) if bank["plan"] else (request, plant)


def pack_plan(request: JobRequest, plant: Plant | None, design: Design) -> bytes:
    """What the next design for the same bank may start from, or nothing."""
    if plant is None or design.inputs is None:
        return b""
    sets = {name: Z for name, Z in design.initial.items() if Z is not None}
    if plant.k is None or sum(Z.G.size + Z.A.size for Z in sets.values()) > _MOST_NUMBERS:
        sets = {}
    plan = {"k": plant.k or 0, "run": plant.run, "epsilon": request.epsilon, "inputs": design.inputs.tolist()}
    return orjson.dumps(plan | {"initial": {name: Z.to_dict() for name, Z in sets.items()}})


def _following(plan: dict[str, Any], request: JobRequest, plant: Plant) -> tuple[JobRequest, Plant]:
    """The job with the rest of a plan as its incumbent, if the last input shows that plan being followed."""
    inputs, u = np.array(plan["inputs"]), next(iter(plant.state.states.values())).u
    step = -1 if plant.k is None or plan["run"] != plant.run else plant.k - plan["k"]
    if u is None or not 0 <= step < len(inputs) or plan["epsilon"] < request.epsilon:
        return request, plant
    if (np.abs(inputs[step] - u) > 1e-3 * np.abs(inputs).max(axis=0)).any():
        return request, plant
    if step == 1:
        sets: dict[str, LineZonotope | None] = {
            name: LineZonotope.from_dict(form) for name, form in plan["initial"].items()
        }
        previous = Design("feasible", len(inputs) - 1, inputs, None, None, {}, (), "", sets)
        return request, plant._replace(previous=previous)
    if request.incumbent is None:
        steps = step + np.arange((request.horizon or request.max_horizon or 0) + 1)
        request = request.model_copy(update={"incumbent": inputs[steps.clip(max=len(inputs) - 1)].tolist()})
    return request, plant
