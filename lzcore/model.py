"""A descriptor plant with bounded noise."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.expressions import continuous, declarations
from lzcore.expressions.lifting import Lifting, lift
from lzcore.forms import Array, as_array, as_fields, as_matrix, as_plain, as_vector, count, frozen, is_given
from lzcore.sampling.origin import Continuous
from lzcore.sets import shapes
from lzcore.sets.domain import Domain
from lzcore.sets.line_zonotope import LineZonotope

_MATRICES = ("E", "A", "B", "Bw", "C", "D", "Dv")
_SETS = ("W", "V", "U", "XA")
_FIELDS = (*_MATRICES, *_SETS, "states", "inputs", "outputs", "dt", "units", "tolerance")
_DYNAMICS = ("E", "A", "B", "Bw")

SetLike = LineZonotope | Mapping[str, Any]


class Model:
    """``E x[k] = A x[k-1] + B u[k-1] + Bw w[k-1]``, ``y[k] = C x[k] + D u[k] + Dv v[k]``. Immutable.

    Every attribute is filled in, except that ``XA``, ``domain``, ``dt`` and ``continuous`` may be None.

    `from_dict` also reads a model written as equations. Linear ones that need no further states become
    matrices. Otherwise the model has only names, ``dt``, ``units`` and a ``lifting``, and its matrices are
    those of the larger model ``lifted``; see `lzcore.expressions.lifting`.

    Parameters
    ----------
    A, C : array_like
        Any matrix may be sparse: SciPy's, or ``{"shape": ..., "entries": ...}``.
    W, V : LineZonotope, or its JSON form
        Where w and v lie at every step.
    E, Bw, Dv : array_like, optional
        The identity by default. E may be singular.
    B, D : array_like, optional
        Zero by default; with neither, the plant has no input.
    U : LineZonotope, optional
        Where an input that is not known lies. Anywhere by default.
    XA : LineZonotope, optional
        A set known to hold the state at every step. As ``{"lower": ..., "upper": ...}`` it may be open
        on one side. The attribute ``XA`` is a line zonotope around it, and ``domain`` has the
        inequalities themselves if it is a box or a polytope.
    states, inputs, outputs : sequence of str, optional
        Names; x1…, u1… and y1… by default.
    dt : float, optional
        The sample time in seconds. The mathematics does not use it.
    units : mapping of str to str, optional
        Labels for some states, inputs and outputs, by name.
    tolerance : mapping of str to array_like, optional
        How far each entry of the plant's E, A, B or Bw may be from the one given. It is meant for the
        errors of computing them, and `lzcore.continuous.discretize` sets it.
    origin : Continuous, or its JSON form, optional
        The continuous-time equations that these were sampled from. `lzcore.continuous.discretize` sets it,
        and it is kept as the attribute ``continuous``.

    Raises
    ------
    InvalidInput
        If shapes disagree, an entry is not a finite number, or a set is empty.
    """

    E: Array
    A: Array
    B: Array
    Bw: Array
    C: Array
    D: Array
    Dv: Array
    W: LineZonotope
    V: LineZonotope
    U: LineZonotope
    XA: LineZonotope | None
    domain: Domain | None
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    dt: float | None
    units: Mapping[str, str]
    tolerance: Mapping[str, Array]
    continuous: Continuous | None
    lifting: Lifting | None = None
    written: Mapping[str, Any] | None = None
    """The form that it was read from, if that has equations, and even if they became matrices."""

    def __init__(
        self,
        *,
        A: ArrayLike,
        C: ArrayLike,
        W: SetLike,
        V: SetLike,
        E: ArrayLike | None = None,
        B: ArrayLike | None = None,
        Bw: ArrayLike | None = None,
        D: ArrayLike | None = None,
        Dv: ArrayLike | None = None,
        U: SetLike | None = None,
        XA: SetLike | Domain | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        dt: float | None = None,
        units: Mapping[str, str] | None = None,
        tolerance: Mapping[str, ArrayLike] | None = None,
        origin: Continuous | Mapping[str, Any] | None = None,
    ) -> None:
        matrices = _matrices(E=E, A=A, B=B, Bw=Bw, C=C, D=D, Dv=Dv)
        (p, n), m = matrices["C"].shape, matrices["B"].shape[1]
        vars(self).update({name: frozen(matrix) for name, matrix in matrices.items()})
        vars(self).update(
            W=as_set(W, self.Bw.shape[1], "W", _noise_size("Bw", Bw, self.Bw, "state")),
            V=as_set(V, self.Dv.shape[1], "V", _noise_size("Dv", Dv, self.Dv, "output")),
            U=as_set(U, m, "U", f"the model has {count(m, 'input')}")
            if is_given(U)
            else LineZonotope.space(m),
            **_state_bounds(XA, n),
            states=_names(states, n, "states", "x"),
            inputs=_names(inputs, m, "inputs", "u"),
            outputs=_names(outputs, p, "outputs", "y"),
            dt=float(as_vector(dt, 1, "dt")[0]) if is_given(dt) else None,
            tolerance=_tolerances(tolerance, matrices),
        )
        vars(self).update(units=_units(units, (*self.states, *self.inputs, *self.outputs)))
        if self.dt is not None and self.dt <= 0:
            raise InvalidInput(f"dt is {self.dt:g}; give the sample time in seconds, above 0")
        vars(self).update(continuous=_origin(origin, self) if is_given(origin) else None)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model is immutable; use replace()")

    def __repr__(self) -> str:
        sizes = (self.n_states, "state"), (self.n_inputs, "input"), (self.n_outputs, "output")
        return f"<Model: {', '.join(count(*size) for size in sizes)}>"

    @property
    def n_states(self) -> int:
        return len(self.states)

    @property
    def n_inputs(self) -> int:
        return len(self.inputs)

    @property
    def n_outputs(self) -> int:
        return len(self.outputs)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the unknown constants."""
        return self.lifting.parameters if self.lifting else ()

    @property
    def is_linear(self) -> bool:
        """Whether the matrices of `lifted` say it all."""
        return self.lifting is None or self.lifting.is_linear

    @property
    def lifted(self) -> "Model":
        """The matrix model that stands for this one, which is itself unless it has a ``lifting``."""
        lifted: Model = vars(self).get("_lifted", self)
        return lifted

    def relifted(self, lifted: "Model") -> "Model":
        """This model with other matrices for the same lifted states. `to_dict` does not show the change."""
        if self.lifting is None:
            return lifted
        model = object.__new__(Model)
        vars(model).update(vars(self), _lifted=lifted, outputs=lifted.outputs)
        if not self.lifting.motion:
            vars(model).update(continuous=lifted.continuous)
        return model

    def lift(self, states: LineZonotope) -> LineZonotope:
        """A set of the states as one of the lifted states, with the parameters within their bounds."""
        if states.dim == self.lifted.n_states:
            return states
        n, lifted = self.n_states, self.lifted
        ends = np.repeat([[-np.inf], [np.inf]], lifted.n_states - n, axis=1)
        if lifted.XA is not None:
            ends[:, : len(self.parameters)] = np.array(lifted.XA.bounds())[:, n : n + len(self.parameters)]
        return states.product(LineZonotope.box(*ends))

    def replace(self, **changes: Any) -> "Model":
        """A copy with some fields changed. Fields that were defaults follow a change of size.

        A new matrix is taken as exact, and a name that goes takes its unit with it.

        A sampled model stays one under a new ``W``, which is then that of the continuous-time equations.
        A new E, A, B, Bw or ``dt`` makes it a plain discrete model.
        """
        if self.lifting is not None:
            return Model._of_equations(
                {**self.lifting.form, **as_fields(changes, declarations.FIELDS, "changes")}
            )
        if self.continuous is not None and "origin" not in changes:
            changes |= self._origin_after(changes, self.continuous)
        fields = self._fields()
        fields["tolerance"] = {name: off for name, off in self.tolerance.items() if name not in changes}
        if "units" not in changes:
            del fields["units"]
        changed = Model(**(fields | as_fields(changes, (*_FIELDS, "origin"), "changes")))
        if "units" not in changes:
            names = {*changed.states, *changed.inputs, *changed.outputs}
            vars(changed).update(units={name: unit for name, unit in self.units.items() if name in names})
        return changed

    @classmethod
    def from_dict(cls, form: Mapping[str, Any], field: str = "model") -> "Model":
        """A model from its JSON form. Error messages begin with ``field``."""
        has_equations = isinstance(form, Mapping) and "equations" in form
        fields = as_fields(form, declarations.FIELDS if has_equations else (*_FIELDS, "origin"), field)
        for name in () if has_equations else ("A", "C", "W", "V"):
            if fields.get(name) is None:
                raise InvalidInput(f"{field}.{name} is missing; a model needs A, C, W and V, or equations")
        try:
            return cls._of_equations(fields) if has_equations else cls(**fields)
        except InvalidInput as error:
            raise InvalidInput(f"{field}.{error}") from None

    @classmethod
    def _of_equations(cls, form: dict[str, Any]) -> "Model":
        fields, lifting = lift(as_plain(form))
        fields = continuous.sampled(fields, lifting)
        if len(fields["states"]) == len(lifting.states) and lifting.is_linear:
            model = cls(**fields, units=form.get("units"))
            vars(model).update(written=lifting.form)
            return model
        model, lifted = object.__new__(cls), cls(**fields)
        inputs = lifted.inputs[: lifted.n_inputs - len(lifting.terms)]
        units = _units(form.get("units"), (*lifting.states, *lifting.parameters, *inputs, *lifted.outputs))
        vars(model).update(states=lifting.states, inputs=inputs, outputs=lifted.outputs, units=units)
        # A delay counts samples, so a model that has one cannot be advanced by just any interval.
        is_free = lifting.motion and not lifting.delayed
        plant = continuous.origin(fields, lifting) if is_free else lifted.continuous
        vars(model).update(
            dt=lifted.dt, continuous=plant, lifting=lifting, written=lifting.form, _lifted=lifted
        )
        return model

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, which `from_dict` reads back exactly."""
        if self.lifting is not None:
            return dict(as_plain(self.lifting.form))
        form = {name: getattr(self, name).tolist() for name in _MATRICES if getattr(self, name).size}
        form |= {name: value.to_dict() for name, value in self._fields().items() if name in _SETS}
        form |= {name: list(getattr(self, name)) for name in ("states", "inputs", "outputs")}
        if self.units:
            form["units"] = dict(self.units)
        if self.tolerance:
            form["tolerance"] = {name: off.tolist() for name, off in self.tolerance.items()}
        if self.continuous is not None:
            form["origin"] = self.continuous.to_dict()
        return {"C": []} | form | ({} if self.dt is None else {"dt": self.dt})

    def _origin_after(self, changes: Mapping[str, Any], plant: Continuous) -> dict[str, Any]:
        """The further changes that keep the model and its continuous-time equations alike."""
        if changes.keys() & {*_DYNAMICS, "tolerance"} or changes.get("dt", self.dt) != self.dt:
            return {}
        if "W" not in changes or changes["W"] is self.W:
            return {"origin": plant}
        why = f"the continuous-time model has {count(plant.W.dim, 'disturbance')}"
        return dataclasses.replace(plant, W=as_set(changes["W"], plant.W.dim, "W", why)).sampled()

    def _fields(self) -> dict[str, Any]:
        """The constructor's arguments, less the defaults that depend on a size."""
        fields = {name: getattr(self, name) for name in _FIELDS if getattr(self, name) is not None}
        for name, letter in (("states", "x"), ("inputs", "u"), ("outputs", "y")):
            if fields[name] == _names(None, len(fields[name]), name, letter):
                del fields[name]
        for name in ("E", "Bw", "Dv"):
            if np.array_equal(fields[name], np.eye(len(fields[name]))):
                del fields[name]
        if not self.D.any():
            del fields["D"]
        if not self.U.n_constraints and np.array_equal(self.U.M, np.eye(self.n_inputs)):
            del fields["U"]
        return fields | ({"XA": self.domain} if self.domain else {})


def as_set(value: Any, dim: int, field: str, why: str) -> LineZonotope:
    """A set that is not empty, of the dimension that ``why`` explains."""
    if not isinstance(value, LineZonotope):
        try:
            value = LineZonotope.from_dict(value, dim, field)
        except InvalidInput as error:
            raise InvalidInput(str(error).replace(f"but needs {dim}", f"but {why}")) from None
    assert isinstance(value, LineZonotope)
    if value.dim != dim:
        raise InvalidInput(f"{field} has {count(value.dim, 'coordinate')}, but {why}")
    if value.n_constraints and value.is_empty():
        raise InvalidInput(f"{field} is empty: its constraints contradict each other; loosen them")
    return value


def _state_bounds(XA: Any, n: int) -> dict[str, Any]:
    """The attributes ``XA`` and ``domain``."""
    if not is_given(XA):
        return {"XA": None, "domain": None}
    why = f"A has {count(n, 'state')}"
    form = () if isinstance(XA, LineZonotope | Domain) else shapes.which_form(XA, "XA")
    if "lower" in form:
        try:
            XA = Domain(*shapes.sides(XA["lower"], XA["upper"], n))
        except InvalidInput as error:
            raise InvalidInput(f"XA.{error}".replace(f"but needs {n}", f"but {why}")) from None
    if isinstance(XA, Domain):
        return {"XA": as_set(XA.enclosure(), n, "XA", why), "domain": XA}
    Z = as_set(XA, n, "XA", why)
    if "H" in form:
        H, h = shapes.faces(XA["H"], XA["h"], n)
        return {"XA": Z, "domain": Domain(np.full(len(h), -np.inf), h, H)}
    return {"XA": Z, "domain": Domain.of_box(Z)}


def _origin(given: Any, model: Model) -> Continuous:
    """The attribute ``continuous``."""
    names = (*_DYNAMICS, "W", "disturbance")
    form = {name: getattr(given, name) for name in names} if isinstance(given, Continuous) else given
    fields: dict[str, Any] = {"A": None, "W": model.W, "D": model.D}
    fields |= as_fields(form, names, "origin")
    disturbance = fields.pop("disturbance", "held")
    if model.dt is None:
        raise InvalidInput("dt is missing; a model with an origin needs the time that it was sampled at")
    try:
        plant = Model(C=model.C, V=model.V, Dv=model.Dv, **fields)
        return Continuous(plant.E, plant.A, plant.B, plant.Bw, plant.W, model.dt, disturbance)
    except InvalidInput as error:
        raise InvalidInput(f"origin.{error}") from None


def _units(value: Any, names: Sequence[str]) -> dict[str, str]:
    if not is_given(value):
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(unit, str) for unit in value.values()):
        raise InvalidInput('units must give a text for each name, as in {"level": "m"}')
    for name in value:
        if name not in names:
            raise InvalidInput(f"units has {name!r}, which is no state, input or output of the model")
    return dict(value)


def _tolerances(value: Any, matrices: Mapping[str, Array]) -> dict[str, Array]:
    given = as_fields(value, _DYNAMICS, "tolerance") if is_given(value) else {}
    read = {
        name: as_matrix(off, len(matrices[name]), matrices[name].shape[1], f"tolerance.{name}")
        for name, off in given.items()
    }
    for name, off in read.items():
        if (off < 0).any():
            raise InvalidInput(f"tolerance.{name} has a negative entry; give 0 or more")
    return {name: frozen(off) for name, off in read.items() if off.any()}


def _noise_size(name: str, given: Any, matrix: Array, noun: str) -> str:
    if is_given(given):
        return f"{name} has {count(matrix.shape[1], 'column')}"
    return f"the model has {count(len(matrix), noun)} and no {name}"


def _matrices(**given: Any) -> dict[str, Array]:
    """All seven matrices, with the defaults filled in and the shapes checked."""
    A = np.atleast_2d(as_array(given["A"], "A"))
    n = len(A)
    if A.shape != (n, n) or not A.size:
        raise InvalidInput(f"A is {n}×{A.shape[1]}; give a square matrix, as a list of rows")
    states = f"A has {count(n, 'state')}"
    C = as_matrix(given["C"], None, n, "C", why=states)
    p = len(C)
    outputs = f"C has {count(p, 'output')}"

    def read(name: str, rows: int, columns: int | None, why: str, default: Array) -> Array:
        value = given[name]
        if isinstance(value, np.ndarray) and value.shape == (rows, 0) and columns is None:
            return np.zeros((rows, 0))
        return as_matrix(value, rows, columns, name, why=why) if is_given(value) else default

    B = read("B", n, None, states, np.zeros((n, 0)))
    m = B.shape[1]
    if is_given(given["D"]) and as_array(given["D"], "D").ndim == 0 and given["D"] == 0:
        given["D"] = None  # MATLAB's ss(A, B, C, 0)
    D = read("D", p, m or None, outputs + (f" and B has {count(m, 'input')}" if m else ""), np.zeros((p, m)))
    return {
        "E": read("E", n, n, states, np.eye(n)),
        "A": A,
        "B": B if m else np.zeros((n, D.shape[1])),
        "Bw": read("Bw", n, None, states, np.eye(n)),
        "C": C,
        "D": D,
        "Dv": read("Dv", p, None, outputs, np.eye(p)),
    }


def _names(value: Any, size: int, field: str, letter: str) -> tuple[str, ...]:
    if not is_given(value):
        return tuple(f"{letter}{i + 1}" for i in range(size))
    names = tuple(value) if isinstance(value, list | tuple | np.ndarray) else (value,)
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InvalidInput(f"{field} must be a list of names, none of them blank")
    if len(names) != size:
        raise InvalidInput(
            f"{field} has {count(len(names), 'name')}, but the model has {count(size, field[:-1])}"
        )
    if len(set(names)) != size:
        repeated = next(name for name in names if names.count(name) > 1)
        raise InvalidInput(f"{field} has {repeated!r} twice; give each its own name")
    return tuple(map(str, names))
