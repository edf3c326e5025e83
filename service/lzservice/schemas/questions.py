"""Questions about a system's current set, and their answers."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, PlainValidator, TypeAdapter, model_validator

from lzservice.config.caps import MAX_DIRECTIONS, MAX_FORECAST
from lzservice.schemas import examples
from lzservice.schemas.base import Answer, Document
from lzservice.schemas.enclosures import Bounds, Verdicts
from lzservice.schemas.values import FieldError, Integer, NamedVector, Reading, Sparse, rows_of


def _rows(entry: Any, limit: int) -> PlainValidator:
    """Accept a list of vectors, a sparse matrix, or the flat list or lone entry that MATLAB writes."""
    rows: Any = Annotated[list[entry], Field(min_length=1, max_length=limit, fail_fast=True)]
    adapter = TypeAdapter(rows)

    def validate(value: object) -> Any:
        value = rows_of(value)
        return adapter.validate_python(value if isinstance(value, list) else [value])

    return PlainValidator(validate, json_schema_input_type=rows | float | dict[str, float | None] | Sparse)


Directions = Annotated[Any, _rows(NamedVector, MAX_DIRECTIONS)]


class BoundsQuestion(Document):
    """Linear combinations of the states."""

    model_config = ConfigDict(json_schema_extra={"examples": [examples.BOUNDS]})

    directions: Directions = Field(description="Each has a weight for every state, or weights keyed by name.")


class ContainsQuestion(Document):
    """A value for every state."""

    model_config = ConfigDict(json_schema_extra={"examples": [examples.CONTAINS]})

    point: NamedVector


class ForecastQuestion(Document):
    """A plan for the inputs. Give `inputs` or `steps`."""

    model_config = ConfigDict(json_schema_extra={"examples": [examples.FORECAST]})

    inputs: Annotated[Any, _rows(Reading, MAX_FORECAST)] | None = Field(
        None, description="u[k+1], ..., u[k+N]. The service already holds u[k]."
    )
    steps: Annotated[Integer, Field(ge=1, le=MAX_FORECAST)] | None = Field(
        None, description="N, when the inputs are not known or the model has none."
    )
    directions: Directions | None = Field(None, description="Bound these combinations instead of the states.")

    @model_validator(mode="after")
    def _one_plan(self) -> Self:
        if (self.inputs is None) == (self.steps is None):
            raise FieldError("or steps is required; give exactly one of them", at=".inputs")
        return self


class BoundsAnswer(Answer):
    """The range of each combination at sample `k`."""

    k: int | None
    lower: Bounds
    upper: Bounds


class ContainsAnswer(Answer):
    """Whether the state can be at the point at sample `k`. Only `false` is a proof."""

    k: int | None
    contains: bool


class ForecastStep(Answer):
    """Guaranteed bounds at a future sample."""

    k: int
    bounded: bool
    lower: Bounds
    upper: Bounds
    limits: Verdicts = None


class ForecastAnswer(Answer):
    """Bounds at each of the samples that follow `k`."""

    k: int | None
    forecast: list[ForecastStep]
