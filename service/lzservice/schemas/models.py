"""Sets and models."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PlainValidator, model_serializer, model_validator

from lzcore import InvalidInput, LineZonotope, Model
from lzcore.expressions import declarations
from lzservice.config.caps import MAX_CONSTRAINTS, MAX_DIMENSION, MAX_GENERATORS, MAX_MODELS, MAX_NAME_LENGTH
from lzservice.schemas import examples
from lzservice.schemas.base import Document
from lzservice.schemas.sizes import Extent, check_matrix, check_vector
from lzservice.schemas.values import (
    FieldError,
    GappyVector,
    LargeMatrix,
    Name,
    Names,
    Number,
    Texts,
    Vector,
    at_most,
    number,
)

Unit = Annotated[str, Field(max_length=MAX_NAME_LENGTH)]
_ESSENTIAL = ("A", "C", "W", "V")
_FEW = at_most(declarations.MOST_EQUATIONS)
_WITH_EQUATIONS = {
    "W": "declare each noise under noise",
    "V": "declare each noise under noise",
    "XA": "give the bounds under domain",
    "continuous": "leave it out, since der(x) says so",
}


class SetDocument(Document):
    """A set, in one of four forms: `radius` and `center`; `lower` and `upper`; CLG-rep; `H` and `h`."""

    model_config = ConfigDict(title="Set")

    radius: Vector | None = Field(None, description="Half-widths of a box. One number serves every axis.")
    center: Vector | None = Field(None, description="The centre of that box; 0 by default.")
    lower: GappyVector = Field(None, description="Lower corner of a box. Null on both sides is a whole line.")
    upper: GappyVector = Field(None, description="Upper corner of that box.")
    c: Vector | None = Field(None, description="CLG-rep: x = c + G ξ + M δ, with |ξ| ≤ 1 and S δ + A ξ = b.")
    G: LargeMatrix | None = None
    M: LargeMatrix | None = None
    S: LargeMatrix | None = None
    A: LargeMatrix | None = None
    b: Vector | None = None
    H: LargeMatrix | None = Field(None, description="The bounded polytope H x ≤ h.")
    h: Vector | None = None

    @model_serializer
    def _given_parts(self) -> Any:
        # A null corner is a value, unlike a null anywhere else.
        corners = self.model_fields_set & {"lower", "upper"}
        return {name: value for name, value in self if value is not None or name in corners}

    def build(self, dim: int | None = None, field: str = "set") -> LineZonotope:
        """Return the set, which must have `dim` dimensions if that is given."""
        self.check_size(field)
        return LineZonotope.from_dict(self.to_dict(), dim=dim, field=field)

    def check_size(self, field: str) -> None:
        """Refuse a set past the limits, before any work is spent on it."""
        for part in ("radius", "center", "lower", "upper", "c"):
            check_vector(getattr(self, part), f"{field}.{part}")
        for part in ("b", "h"):
            check_vector(getattr(self, part), f"{field}.{part}", MAX_CONSTRAINTS)
        check_matrix(self.G, f"{field}.G", most_columns=MAX_GENERATORS)
        check_matrix(self.M, f"{field}.M")
        check_matrix(self.S, f"{field}.S", MAX_CONSTRAINTS)
        check_matrix(self.A, f"{field}.A", MAX_CONSTRAINTS, MAX_GENERATORS)
        check_matrix(self.H, f"{field}.H", MAX_CONSTRAINTS)


class DynamicsDocument(Document):
    """A matrix for some of E, A, B and Bw."""

    model_config = ConfigDict(title="Dynamics")

    E: LargeMatrix | None = None
    A: LargeMatrix | None = None
    B: LargeMatrix | None = None
    Bw: LargeMatrix | None = None

    def check_size(self, field: str) -> None:
        """Refuse a matrix past the limits."""
        for part in ("E", "A", "B", "Bw"):
            check_matrix(getattr(self, part), f"{field}.{part}")


class OriginDocument(DynamicsDocument):
    """The continuous-time equations that a discrete model was sampled from."""

    model_config = ConfigDict(title="Origin")

    W: SetDocument | None = Field(None, description="The model's own W by default.")
    disturbance: Literal["held", "varying"] | None = None

    def check_size(self, field: str) -> None:
        super().check_size(field)
        if self.W is not None:
            self.W.check_size(f"{field}.W")


class IntervalDocument(Document):
    """The range of one number: `lower` and `upper`, or `radius` and `center`."""

    model_config = ConfigDict(title="Interval")

    lower: Number | None = None
    upper: Number | None = None
    radius: Number | None = None
    center: Number | None = None


def _parameter(value: Any) -> Any:
    """Choose by the value's type, so that an error speaks of one form only."""
    if isinstance(value, dict | IntervalDocument):
        return IntervalDocument.model_validate(value).to_dict()
    return number(value)


Parameter = Annotated[Any, PlainValidator(_parameter, json_schema_input_type=Number | IntervalDocument)]


class TableDocument(Document):
    """A function of one argument: straight lines between the points (x, y)."""

    model_config = ConfigDict(title="Table")

    x: Vector
    y: Vector


class ModelDocument(Document):
    """A plant, as `equations` or as matrices.

    The matrices mean `E x[k] = A x[k-1] + B u[k-1] + Bw w[k-1]` and `y[k] = C x[k] + D u[k] + Dv v[k]`.
    """

    model_config = ConfigDict(
        title="Model",
        json_schema_extra={
            "examples": [examples.MODEL, examples.EQUATIONS],
            "anyOf": [{"required": list(_ESSENTIAL)}, {"required": ["equations", "states"]}],
        },
    )

    A: LargeMatrix | None = None
    C: LargeMatrix | None = None
    W: SetDocument | None = Field(None, description="Where the process noise w lies.")
    V: SetDocument | None = Field(None, description="Where the sensor noise v lies.")
    E: LargeMatrix | None = Field(None, description="The identity by default. It may be singular.")
    B: LargeMatrix | None = Field(None, description="No input by default.")
    Bw: LargeMatrix | None = Field(None, description="The identity by default.")
    D: LargeMatrix | None = Field(None, description="Zero by default.")
    Dv: LargeMatrix | None = Field(None, description="The identity by default.")
    U: SetDocument | None = Field(None, description="Where an input sent as null lies; anywhere by default.")
    XA: SetDocument | None = Field(
        None, description="Bounds that the state is known never to leave. They may be null on one side."
    )
    states: Names | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    units: Annotated[dict[Name, Unit], at_most(3 * MAX_DIMENSION)] | None = Field(
        None, description="A label for any of the states, inputs and outputs."
    )
    dt: Number | None = Field(None, gt=0, description="The sample time in seconds.")
    continuous: bool = Field(
        False,
        description="The matrices are in continuous time, to be discretised at `dt` by zero-order hold.",
    )
    disturbance: Literal["held", "varying"] | None = Field(
        None,
        description="For a continuous model: whether w is constant from one sample to the next, which is "
        "the default, or may be any signal within W.",
    )
    tolerance: DynamicsDocument | None = Field(
        None, description="How far each entry of a discrete plant may be from the one given, by rounding."
    )
    origin: OriginDocument | None = Field(
        None, description="Written by Python's `discretize(...).to_dict()`."
    )
    equations: Texts | None = Field(
        None, description="In place of matrices: one for each state and output, as `der(h) = -k*sqrt(h) + w`."
    )
    parameters: Annotated[dict[Name, Parameter], _FEW] | None = Field(
        None, description="For equations: a number is known, and a range is an unknown constant."
    )
    noise: Annotated[dict[Name, IntervalDocument], _FEW] | None = Field(
        None, description="For equations: signals that may take any value in their range at every step."
    )
    tables: Annotated[dict[Name, TableDocument], _FEW] | None = Field(
        None, description="For equations: functions, called as `name(argument)`."
    )
    domain: Annotated[dict[Name, IntervalDocument], _FEW] | None = Field(
        None, description="For equations: bounds that a state is known never to leave."
    )

    @model_validator(mode="after")
    def _of_one_form(self) -> Self:
        given = [name for name, value in self if value is not None and value is not False]
        if self.equations is not None:
            for name in (name for name in given if name not in declarations.FIELDS):
                remedy = _WITH_EQUATIONS.get(name, "leave it out")
                raise FieldError(f"is for a model of matrices, but this has equations; {remedy}", f".{name}")
            return self
        for name in (name for name in given if name in ("parameters", "noise", "tables", "domain")):
            raise FieldError(
                "is for a model written as equations; add equations, or leave it out", f".{name}"
            )
        for name in (name for name in _ESSENTIAL if name not in given):
            is_null = name in self.model_fields_set
            kind = "an object" if name in "WV" else "a list of numbers"
            raise FieldError(f"must be {kind}, not null" if is_null else "is required; add it", f".{name}")
        return self

    def build(self, field: str = "model") -> Model:
        """Return the model, in discrete time."""
        for part in ("A", "C", "E", "B", "Bw", "D", "Dv"):
            check_matrix(getattr(self, part), f"{field}.{part}")
        for part in ("W", "V", "U", "XA", "tolerance", "origin"):
            if (document := getattr(self, part)) is not None:
                document.check_size(f"{field}.{part}")
        form = self.to_dict()
        Extent.of({"model": form}).check(field)
        if self.equations is not None:
            return Model.from_dict(form, field=field)
        disturbance = form.pop("disturbance", None)
        if not form.pop("continuous", False):
            if disturbance is not None:
                raise InvalidInput(
                    f'{field}.disturbance is for a model in continuous time; add "continuous": true if this '
                    "is one, or else leave it out"
                )
            return Model.from_dict(form, field=field)
        if self.origin is not None:
            raise InvalidInput(f"{field}.origin marks a model that is sampled already; leave continuous out")
        if self.dt is None:
            raise InvalidInput(
                f"{field}.dt is required for a continuous model; give the sample time in seconds"
            )
        from lzcore.continuous import discretize

        model = Model.from_dict(form, field=field)
        try:
            return discretize(model, self.dt, disturbance=disturbance)
        except InvalidInput as error:
            raise InvalidInput(f"{field} cannot be discretised: {error}") from None


Models = Annotated[dict[Name, ModelDocument], Field(min_length=2, max_length=MAX_MODELS), at_most(MAX_MODELS)]


def build_models(models: Mapping[str, ModelDocument]) -> dict[str, Model]:
    """Build each model of a ``models`` field, and check that the same samples can serve them all."""
    Extent.of({"models": {name: document.to_dict() for name, document in models.items()}}).check("models")
    built = {name: document.build(f"models.{name}") for name, document in models.items()}
    (first_name, first), *others = built.items()
    for name, model in others:
        if None not in (first.dt, model.dt) and first.dt != model.dt:
            raise InvalidInput(
                f"models.{name}.dt differs from models.{first_name}.dt; give every model one sample time"
            )
        for part in ("inputs", "outputs"):
            ours, theirs = getattr(first, part), getattr(model, part)
            if ours != theirs and sorted(ours) == sorted(theirs):
                raise InvalidInput(
                    f"models.{name}.{part} are in another order than models.{first_name}.{part}; "
                    "every model gets the same samples, so reorder its matrices"
                )
    return built
