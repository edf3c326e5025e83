"""What users send to systems and banks."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, WithJsonSchema

from lzcore import Budget
from lzcore.monitoring.stream import LATE_WINDOW
from lzservice.config.caps import (
    MAX_BATCH,
    MAX_CONSTRAINTS,
    MAX_GAP,
    MAX_GENERATORS,
    MAX_K,
    MAX_NAME_LENGTH,
    MAX_NAMED_LIMITS,
)
from lzservice.schemas import examples
from lzservice.schemas.base import Document
from lzservice.schemas.models import ModelDocument, Models, SetDocument
from lzservice.schemas.values import FieldError, Integer, Name, NamedVector, Names, Number, Reading, at_most

OnGap = Annotated[
    Literal["reject", "bridge"],
    Field(description="`bridge` takes the u and y of skipped steps as not known."),
]
Clock = Annotated[
    Literal["k", "time"],
    Field(
        description="With `time`, a sample's `time` says when it was taken; `k` only counts. A continuous "
        "model is advanced by the true interval; a discrete one bridges the missing steps of its grid."
    ),
]
Hold = Annotated[Names | None, Field(description='The inputs for which no value means "unchanged".')]
LateWindow = Annotated[
    Integer, Field(ge=0, le=MAX_GAP, description="A reading may come late to any of so many latest steps.")
]
StaleAfter = Annotated[
    Annotated[Number, Field(gt=0, le=1e9)] | None,
    Field(description="After so many seconds with no new sample, its `health` is `stale`."),
]
OnInconsistent = Annotated[
    Literal["restart", "skip", "isolate"],
    Field(
        description="At an alarm: forget the past, discard the readings, or leave out only the suspect ones. "
        "None of the three keeps the guarantee."
    ),
]
K = Annotated[Integer, Field(ge=0, le=MAX_K)]
Initial = Annotated[
    SetDocument | None, Field(description="Where the state lies at the first sample; anywhere by default.")
]


class BudgetDocument(Document):
    """The most generators and constraints that the set keeps. The defaults follow from the model."""

    model_config = ConfigDict(title="Budget")

    generators: Annotated[Integer, Field(ge=1, le=MAX_GENERATORS)] | None = None
    constraints: Annotated[Integer, Field(ge=0, le=MAX_CONSTRAINTS)] | None = None

    def build(self) -> Budget:
        """Return the budget."""
        return Budget(generators=self.generators, constraints=self.constraints)


class LimitDocument(Document):
    """The requirement `lower ≤ direction · x ≤ upper`. One side may be left out."""

    model_config = ConfigDict(title="Limit")

    direction: NamedVector = Field(description="A weight for each state, or weights keyed by state name.")
    lower: Number | None = None
    upper: Number | None = None


class SystemDocument(Document):
    """A plant to estimate."""

    model_config = ConfigDict(title="System", json_schema_extra={"examples": [examples.SYSTEM]})

    model: ModelDocument
    initial: Initial = None
    budget: BudgetDocument | None = None
    on_inconsistent: OnInconsistent = "restart"
    faulty_sensors: Annotated[Integer, Field(ge=0)] = Field(
        0, description="The bounds hold even if any so many sensors fail, at any time and in any way."
    )
    on_gap: OnGap = "reject"
    clock: Clock = "k"
    hold: Hold = None
    late_window: LateWindow = LATE_WINDOW
    stale_after: StaleAfter = None
    limits: Annotated[dict[Name, LimitDocument], at_most(MAX_NAMED_LIMITS)] | None = Field(
        None, description="Named limits, which each enclosure reports as safe, possible or violated."
    )


class BankDocument(Document):
    """Models of one plant, each with its own observer, fed by the same samples."""

    model_config = ConfigDict(title="Bank", json_schema_extra={"examples": [examples.BANK]})

    models: Models
    initial: Initial = None
    watch: Name | None = Field(
        None, description="Run this model alone; at its alarm, start the others with no bound on the state."
    )
    budget: BudgetDocument | None = None
    on_gap: OnGap = "reject"
    clock: Clock = "k"
    hold: Hold = None
    late_window: LateWindow = LATE_WINDOW
    stale_after: StaleAfter = None


def _time(value: object) -> object:
    if value is None or (isinstance(value, str) and len(value) <= MAX_NAME_LENGTH):
        return value
    if (type(value) is int and abs(value) < 2**63) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise FieldError(f"must be a number, or text of at most {MAX_NAME_LENGTH} characters")


Time = Annotated[
    Any,
    PlainValidator(_time),
    WithJsonSchema({"type": ["string", "number", "null"], "maxLength": MAX_NAME_LENGTH}),
]


class Sample(Document):
    """u[k] and y[k], as lists or keyed by name. What is null or left out is not known."""

    model_config = ConfigDict(json_schema_extra={"examples": [examples.SAMPLE]})

    k: K | None = Field(
        None, description="The next one by default. Only a sample with `k` is safe to send twice."
    )
    u: Reading = None
    y: Reading = None
    time: Time = Field(
        None,
        description="When it was taken, in seconds or ISO 8601. On the default clock any text is echoed.",
    )


_Samples = Annotated[list[Sample], Field(min_length=1, max_length=MAX_BATCH, fail_fast=True)]


def _listed(samples: object) -> object:
    """MATLAB writes an array of one struct as a bare object."""
    return [samples] if isinstance(samples, dict) else samples


class Batch(Document):
    """Samples in order. Either all are stored, or none."""

    model_config = ConfigDict(json_schema_extra={"examples": [examples.BATCH]})

    samples: Annotated[
        _Samples, at_most(MAX_BATCH), BeforeValidator(_listed, json_schema_input_type=_Samples | Sample)
    ]


class LateReadings(Document):
    """Readings that a recent sample lacked. What is null or left out stays as it was."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"k": 1, "y": [2.1]}]})

    k: K = Field(description="The sample at which they were taken.")
    y: Reading


class Acknowledgement(Document):
    """Somebody has seen the alarms."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"k": 0}]})

    k: K = Field(description="The alarms up to this sample are closed.")


class Reset(Document):
    """Forget the past."""

    model_config = ConfigDict(json_schema_extra={"examples": [examples.RESET]})

    initial: SetDocument | None = Field(
        None, description="Where the state lies at the next sample; anywhere by default."
    )
