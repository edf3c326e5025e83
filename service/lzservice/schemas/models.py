"""Sets and models."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, Field, model_serializer

from lzcore import InvalidInput, LineZonotope, Model
from lzservice.config.caps import MAX_CONSTRAINTS, MAX_DIMENSION, MAX_GENERATORS, MAX_MODELS
from lzservice.schemas.base import Document
from lzservice.schemas.values import GappyMatrix, Matrix, Name, Names, Number, Vector, at_most


class SetDocument(Document):
    """A set, in one of four forms: `radius` and `center`; `lower` and `upper`; CLG-rep; `H` and `h`."""

    model_config = ConfigDict(title="Set")

    radius: Vector | None = Field(None, description="Half-widths of a box. One number serves every axis.")
    center: Vector | None = Field(None, description="The centre of that box; 0 by default.")
    lower: GappyMatrix = Field(None, description="Lower corner of a box. Null on both sides is a whole line.")
    upper: GappyMatrix = Field(None, description="Upper corner of that box.")
    c: Vector | None = Field(None, description="CLG-rep: x = c + G ξ + M δ, with |ξ| ≤ 1 and S δ + A ξ = b.")
    G: Matrix | None = None
    M: Matrix | None = None
    S: Matrix | None = None
    A: Matrix | None = None
    b: Vector | None = None
    H: Matrix | None = Field(None, description="The bounded polytope H x ≤ h.")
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
            _check_entries(getattr(self, part), f"{field}.{part}", MAX_DIMENSION)
        for part in ("b", "h"):
            _check_entries(getattr(self, part), f"{field}.{part}", MAX_CONSTRAINTS)
        _check_shape(self.G, f"{field}.G", MAX_DIMENSION, MAX_GENERATORS)
        _check_shape(self.M, f"{field}.M", MAX_DIMENSION, MAX_DIMENSION)
        _check_shape(self.S, f"{field}.S", MAX_CONSTRAINTS, MAX_DIMENSION)
        _check_shape(self.A, f"{field}.A", MAX_CONSTRAINTS, MAX_GENERATORS)
        _check_shape(self.H, f"{field}.H", MAX_CONSTRAINTS, MAX_DIMENSION)


class ModelDocument(Document):
    """`E x[k] = A x[k-1] + B u[k-1] + Bw w[k-1]` and `y[k] = C x[k] + D u[k] + Dv v[k]`."""

    model_config = ConfigDict(title="Model")

    A: Matrix
    C: Matrix
    W: SetDocument = Field(description="Where the process noise w lies.")
    V: SetDocument = Field(description="Where the sensor noise v lies.")
    E: Matrix | None = Field(None, description="The identity by default. It may be singular.")
    B: Matrix | None = Field(None, description="No input by default.")
    Bw: Matrix | None = Field(None, description="The identity by default.")
    D: Matrix | None = Field(None, description="Zero by default.")
    Dv: Matrix | None = Field(None, description="The identity by default.")
    U: SetDocument | None = Field(None, description="Where an input sent as null lies; anywhere by default.")
    XA: SetDocument | None = Field(None, description="Bounds that the state is known never to leave.")
    states: Names | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    dt: Number | None = Field(None, gt=0, description="The sample time in seconds.")
    continuous: bool = Field(
        False,
        description="The matrices are in continuous time, to be discretised at `dt` by zero-order hold.",
    )

    def build(self, field: str = "model") -> Model:
        """Return the model, in discrete time."""
        for part in ("A", "C", "E", "B", "Bw", "D", "Dv"):
            _check_shape(getattr(self, part), f"{field}.{part}", MAX_DIMENSION, MAX_DIMENSION)
        for part in ("W", "V", "U", "XA"):
            if (document := getattr(self, part)) is not None:
                document.check_size(f"{field}.{part}")
        form = self.to_dict()
        if not form.pop("continuous", False):
            return Model.from_dict(form, field=field)
        if self.dt is None:
            raise InvalidInput(
                f"{field}.dt is required for a continuous model; give the sample time in seconds"
            )
        from lzcore.continuous import discretize

        model = Model.from_dict(form, field=field)
        try:
            return discretize(model, self.dt)
        except InvalidInput as error:
            raise InvalidInput(f"{field} cannot be discretised: {error}") from None


Models = Annotated[dict[Name, ModelDocument], Field(min_length=2, max_length=MAX_MODELS), at_most(MAX_MODELS)]


def build_models(models: Mapping[str, ModelDocument]) -> dict[str, Model]:
    """Build each model of a ``models`` field, and check that the same samples can serve them all."""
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


def _shape(array: Any) -> tuple[int, int | None]:
    """Return the rows and columns of a matrix, or the length of a flat list and None."""
    if not isinstance(array, list):
        return 1, None
    return len(array), len(array[0]) if array and isinstance(array[0], list) else None


def _check_entries(vector: Any, field: str, limit: int) -> None:
    rows, columns = _shape(vector)
    if (entries := rows * (columns or 1)) > limit:
        raise InvalidInput(f"{field} has {entries:,} entries, but the limit is {limit:,}")


def _check_shape(matrix: Any, field: str, max_rows: int, max_columns: int) -> None:
    rows, columns = _shape(matrix)
    if columns is None:
        _check_entries(matrix, field, max(max_rows, max_columns))
    elif rows > max_rows or columns > max_columns:
        raise InvalidInput(f"{field} is {rows} × {columns}, but the limit is {max_rows} × {max_columns}")
