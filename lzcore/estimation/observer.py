"""The set-valued observer (Rego, Raimondo and Raffo, arXiv:2401.10239, section 4)."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput, NumericalOverflow
from lzcore.estimation.budget import Budget, limits_for
from lzcore.estimation.planner import Planner
from lzcore.estimation.state import State
from lzcore.forms import LARGEST, Array, as_matrix, as_vector, count
from lzcore.kernels import reduction
from lzcore.kernels.propagation import propagate
from lzcore.model import Model, SetLike, as_set
from lzcore.sets.lifted import Lifted
from lzcore.sets.line_zonotope import LineZonotope


class Observer:
    """Encloses every state of a model that fits the data. Immutable, and safe to share among threads.

    Parameters
    ----------
    model : Model
    budget : Budget, optional
        The largest size of the set. The default suits the model's dimensions.
    on_inconsistent : {"restart", "skip"}
        When a sample is proved impossible: forget the past and start from R^n with this sample,
        or discard the reading and keep the prediction.

    Examples
    --------
    >>> noise = {"radius": 0.1}
    >>> observer = Observer(Model(A=[[0.9]], C=[[1.0]], W=noise, V=noise))
    >>> state = observer.step(observer.start(), y=[1.0])
    >>> state = observer.step(state, y=[1.1])
    >>> state.lower.round(3), state.upper.round(3)
    (array([1.]), array([1.09]))
    """

    def __init__(
        self,
        model: Model,
        *,
        budget: Budget | None = None,
        on_inconsistent: Literal["restart", "skip"] = "restart",
    ) -> None:
        if not isinstance(model, Model):
            raise InvalidInput("model is not a Model; build one with Model(...) or Model.from_dict")
        if not isinstance(budget, Budget | None):
            raise InvalidInput("budget is not a Budget; give Budget(generators, constraints)")
        if on_inconsistent not in ("restart", "skip"):
            raise InvalidInput(f"on_inconsistent is {on_inconsistent!r}; give 'restart' or 'skip'")
        self._model, self._on_inconsistent = model, on_inconsistent
        self._asked = budget = budget or Budget()
        self._limits = limits_for(model, budget)
        self._thrift = budget.generators is None, budget.constraints is None
        self._planner = Planner(model)
        self._unknown = self._start(LineZonotope.space(model.n_states))
        if model.XA is not None or len(self._planner.steady.pivots) < model.n_states:
            # Only static equations or XA can leave a model with no state at all.
            self._restart(np.full(model.n_inputs, np.nan), np.full(model.n_outputs, np.nan))

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (self._model, self._asked, self._on_inconsistent)

    @property
    def model(self) -> Model:
        return self._model

    @property
    def budget(self) -> Budget:
        """The budget in force, with the defaults filled in."""
        return Budget(*self._limits)

    def start(self, initial: SetLike | None = None) -> State:
        """The state before the first sample: x[0] lies in ``initial``, by default all of R^n."""
        if initial is None:
            return self._unknown
        n = self._model.n_states
        return self._start(as_set(initial, n, "initial", f"the model has {count(n, 'state')}"))

    def step(self, state: State, u: ArrayLike | None = None, y: ArrayLike | None = None) -> State:
        """Take in u[k] and y[k], and return the state of x[k]. None or NaN means not known.

        Raises
        ------
        InvalidInput
            If u or y has the wrong length or an infinite entry.
        NumericalOverflow
            If the enclosure grows past 1e150.
        """
        u, y = _reading(u, self._model.n_inputs, "u"), _reading(y, self._model.n_outputs, "y")
        if (following := self._advance(state, u, y)) is not None:
            return following
        if self._on_inconsistent == "skip":
            following = self._advance(state, u, np.full_like(y, np.nan), consistent=False)
        return following or self._restart(u, y)

    def forecast(self, state: State, inputs: ArrayLike) -> list[State]:
        """The states of x[k+1] … x[k+N] under the planned inputs u[k+1] … u[k+N], with no readings.

        Raises
        ------
        InvalidInput
            If the plant is proved unable to follow the inputs.
        """
        m, blind = self._model.n_inputs, np.full(self._model.n_outputs, np.nan)
        if isinstance(inputs, list | tuple) and any(row is None for row in inputs):
            inputs = [as_vector(row, m, f"inputs[{j}]", True) for j, row in enumerate(inputs)]
        plan = as_matrix(inputs, None, m, "inputs", True, why=f"the model has {count(m, 'input')}")
        states = []
        for j, u in enumerate(plan):
            if (following := self._advance(state, u.copy(), blind)) is None:
                raise InvalidInput(
                    f"inputs[{j}] contradicts the model's static equations or XA; plan another"
                )
            states.append(state := following)
        return states

    def _advance(
        self, state: State, u: Array, y: Array, consistent: bool = True, restarted: bool = False
    ) -> State | None:
        """Reduce, predict and update, bound. None if the data are proved impossible."""
        if len(state.lower) != self._model.n_states:
            raise InvalidInput(f"state has {len(state.lower)} coordinates; it belongs to another model")
        step = self._planner.transition(state._prior, np.isnan(u).tobytes(), np.isnan(y).tobytes())
        rows, past, carried = state._rows, len(state._state.pivots), len(state._prior.pivots)
        n, values = len(step.state.pivots), len(step.state.pivots) + len(step.prior.pivots)

        # Make room for what this sample adds, keeping what the last bounds rested on.
        new_constraints = len(step.slack) - values
        generators = max(self._limits[0] - n - step.noise.shape[1] - new_constraints, carried)
        constraints = max(min(self._limits[1] - new_constraints, (generators - carried) // 2), 0)
        L, c, e, scores = reduction.reduce(
            rows.L[past:],
            rows.c[past:],
            rows.e[past:],
            state._scores,
            step.view,
            generators,
            constraints,
            step.fresh,
            self._thrift,
        )

        finite, L, c, e, scores = propagate(
            L,
            c,
            e,
            scores,
            carried,
            u,
            y,
            step.gain,
            step.noise,
            step.slack,
            step.unknowns,
            step.error,
            values,
        )
        if not finite:
            for field, value in (("u", u), ("y", y)):
                as_vector(value, None, field, True)  # raises if the sample itself is to blame
            raise NumericalOverflow(
                f"the enclosure grew beyond ±{LARGEST:g}: an unstable state is not measured, or the plant"
                " itself diverges; start again from an unknown state"
            )

        rows = Lifted(L, c, e, values)
        if (box := rows.box(n, scores)) is None:
            return None
        if n < len(state.lower):
            plain, quotient_box = step.state.plain, box
            box = np.repeat([[-np.inf], [np.inf]], len(state.lower), axis=1)
            box[:, step.state.pivots[plain]] = quotient_box[:, plain]
        if step.faint and carried:
            # The sample on its own still bounds what it measures directly.
            if (alone := self._advance(self._unknown, u.copy(), y)) is None:
                return None
            box = np.array([np.maximum(box[0], alone.lower), np.minimum(box[1], alone.upper)])
            if (box[0] > box[1]).any():
                return None
        return State(rows, (step.state, step.prior), scores, self._limits, box, u, consistent, restarted)

    def _restart(self, u: Array, y: Array) -> State:
        """Start from R^n with as much of the sample as is possible on its own."""
        no_u, no_y = np.full_like(u, np.nan), np.full_like(y, np.nan)
        for sample in ((u, y), (u, no_y), (no_u, no_y)):
            if (state := self._advance(self._unknown, *sample, consistent=False, restarted=True)) is not None:
                return state
        raise InvalidInput(
            "model has no state that obeys its static equations within W, U and XA; loosen them"
        )

    def _start(self, initial: LineZonotope) -> State:
        quotient, base = initial._cylinder.quotient, initial._cylinder.base
        n = base.values
        twice = np.r_[:n, : len(base.c)]
        rows = Lifted(base.L[twice], base.c[twice], base.e[twice], 2 * n)
        scores = np.zeros(base.L.shape[1] + len(base.c) - n)
        base.box(n, scores)
        return State(rows, (quotient, quotient), scores, self._limits, np.array(initial.bounds()), None)


def _reading(value: ArrayLike | None, size: int, field: str) -> Array:
    if type(value) is np.ndarray and value.shape == (size,) and value.dtype == np.float64:
        return value.copy()  # the kernel notices infinities
    return as_vector(value, size, field, True)


def _rebuild(model: Model, budget: Budget, on_inconsistent: Literal["restart", "skip"]) -> Observer:
    return Observer(model, budget=budget, on_inconsistent=on_inconsistent)
