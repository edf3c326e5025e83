"""The set-valued observer (Rego, Raimondo and Raffo, arXiv:2401.10239, section 4)."""

from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.estimation import explanation
from lzcore.estimation.budget import Budget, limits_for
from lzcore.estimation.effort import reduced
from lzcore.estimation.encoding import Contents
from lzcore.estimation.joint import Joint, Prior
from lzcore.estimation.nonlinear.splitting import Splitting
from lzcore.estimation.nonlinear.update import TermUpdate
from lzcore.estimation.planner import Planner
from lzcore.estimation.retuning import carried_over, lifted_key, model_key, what_stays
from lzcore.estimation.state import State
from lzcore.estimation.transition import Transition
from lzcore.estimation.update import Update
from lzcore.forms import LARGEST, Array, as_matrix, as_vector, count
from lzcore.interruption import checkpoint
from lzcore.model import Model, SetLike, as_set
from lzcore.sets.line_zonotope import LineZonotope

if TYPE_CHECKING:
    from lzcore.estimation.intervals import Intervals
    from lzcore.estimation.nonlinear.integration import Integration


class Observer:
    """Encloses every state of a model that fits the data. Immutable, and safe to share among threads.

    Parameters
    ----------
    model : Model
    budget : Budget, optional
        The largest size of the set. The default suits the model's dimensions.
    on_inconsistent : {"restart", "skip", "isolate"}
        When a sample is proved impossible: forget the past and start from R^n with this sample;
        discard its readings and keep the prediction; or discard only the suspect readings.
    clock : {"k", "time"}
        With "time", a continuous model from `lzcore.continuous.discretize` is advanced by the seconds
        that have ``elapsed`` at each step, instead of by its ``dt``. An input that is not known may then
        do anything within ``U`` until the next sample.

    See Also
    --------
    TolerantObserver : Takes ``faulty_sensors``, and stays guaranteed though so many sensors fail.
    Monitor : Adds time stamps, held inputs, late readings, and alarms that stay open.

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
        on_inconsistent: explanation.Policy = "restart",
        clock: Literal["k", "time"] = "k",
    ) -> None:
        if not isinstance(model, Model):
            raise InvalidInput("model is not a Model; build one with Model(...) or Model.from_dict")
        if not isinstance(budget, Budget | None):
            raise InvalidInput("budget is not a Budget; give Budget(generators, constraints)")
        self._model, self._on_inconsistent = model, explanation.as_policy(on_inconsistent)
        self._asked = budget = budget or Budget()
        lifted = model.lifted
        self._limits = limits_for(model, budget)
        self._intervals = intervals = _intervals(model, clock)
        self._flow, self._clock = intervals or _integration(model, clock), clock
        self._planner = Planner(lifted, intervals.lines if intervals else None)
        key = model_key(intervals.model, intervals.carry) if intervals else model_key(lifted)
        self._key = lifted_key(model, key) if model.lifting else key
        self._update = (
            TermUpdate(model, self._planner, self._limits[0])
            if model.lifting and model.lifting.terms
            else Update(model, self._planner)
        )
        may_split = model.lifting and model.lifting.terms and model.parameters and budget == Budget()
        self._splitting = Splitting(model.lifting) if model.lifting and may_split else None
        self._may_window = budget == Budget() and not isinstance(self._update, TermUpdate)
        self._unknown = self._start(model.lift(LineZonotope.space(model.n_states)))
        if self._planner.is_worth_checking:
            self.step(self._unknown)

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (self._model, self._asked, self._on_inconsistent, self._clock)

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
        return self._start(
            self._model.lift(as_set(initial, n, "initial", f"the model has {count(n, 'state')}"))
        )

    def step(
        self,
        state: State,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        elapsed: float | None = None,
    ) -> State:
        """Take in u[k] and y[k], and return the state of x[k]. None or NaN means not known.

        The state may come from an observer of another model with the same states. This model then
        holds from x[k-1] on, which is how a model is retuned without losing its set.

        On the clock "time", ``elapsed`` is the seconds since the sample before, and ``dt`` by default.
        The first sample has none before it, and ignores it.

        Raises
        ------
        InvalidInput
            If u or y has the wrong length or an infinite entry.
        NumericalOverflow
            If the enclosure grows past 1e150.
        """
        u, y = _reading(u, self._model.n_inputs, "u"), _reading(y, self._model.n_outputs, "y")
        elapsed = self._elapsed(elapsed)
        if (following := self._advance(state, u, y, elapsed)) is not None:
            return following

        def retry(forget: bool, u: Array, y: Array) -> State | None:
            past = self._unknown if forget else state
            return self._advance(past, u, y, elapsed, consistent=False, restarted=forget)

        explain = partial(self.explain, state, elapsed=elapsed)
        return explanation.recover(self._on_inconsistent, retry, explain, u, y)

    def attempt(
        self,
        state: State,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        elapsed: float | None = None,
    ) -> State | None:
        """Like `step`, but None if the sample is proved impossible: the caller decides what follows."""
        u, y = _reading(u, self._model.n_inputs, "u"), _reading(y, self._model.n_outputs, "y")
        return self._advance(state, u, y, self._elapsed(elapsed))

    def allowed(
        self, state: State, u: ArrayLike | None = None, *, elapsed: float | None = None
    ) -> tuple[Array, Array]:
        """Guaranteed (lower, upper) of y[k], given u[k] and before any of it is read."""
        u = _reading(u, self._model.n_inputs, "u")
        return explanation.allowed(self._model, self.attempt(state, u, elapsed=elapsed), u)

    def explain(
        self,
        state: State,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        elapsed: float | None = None,
    ) -> explanation.Explanation:
        """Why a sample is impossible: what each output was allowed to read, and whether it is suspect."""
        u, y = _reading(u, self._model.n_inputs, "u"), _reading(y, self._model.n_outputs, "y")
        return explanation.explain(self._model, partial(self.attempt, state, u, elapsed=elapsed), u, y)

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
        self,
        state: State,
        u: Array,
        y: Array,
        elapsed: float | None = None,
        consistent: bool = True,
        restarted: bool = False,
    ) -> State | None:
        """None if the data are proved impossible."""
        last = self._under_this_model(state)
        if self._splitting:
            following = self._splitting.step(last, lambda part: self._step(part, u, y, elapsed))
        else:
            following = self._step(last, u, y, elapsed)
        if following and (restarted or not consistent):
            following = following._replace(consistent=consistent, restarted=restarted)
        return following and State(following)

    def _step(self, last: Contents, u: Array, y: Array, elapsed: float | None) -> Contents | None:
        """One step of the paper's observer."""
        checkpoint()
        joint = self._flow.advance(last, elapsed) if self._flow and last.u is not None else last.joint
        transition = self._update.transition(joint.prior, u, y)
        prior = self._reduce(joint, transition)
        # Predict, update and bound.
        if (updated := self._update(prior, joint.prior, transition, last, u, y)) is None:
            return None
        joint, box, past, faint = updated
        if joint.warm.steps or joint.window or not self._model.is_linear:
            box = self._update.as_read(box, u, y)
        if faint and prior.rows.values:
            if (narrower := self._with_sample_alone(box, u, y)) is None:
                return None
            box = narrower
        return Contents(joint, box, self._limits, self._key, u, True, False, self._model.parameters, past)

    def _under_this_model(self, state: State) -> Contents:
        """What a state holds, with its prediction made again if another model made it."""
        if len(state.lower) != self._model.n_states:
            raise InvalidInput(f"state has {len(state.lower)} coordinates; it belongs to another model")
        last, intervals = state.contents, self._intervals
        if last.model_key == self._key:
            return last
        if self._model.lifting or last.joint.state.Q.shape[1] > len(state.lower) or len(last.past):
            start = self._start(what_stays(state, self._model, self._key))
            if last.u is None:
                return start.contents
            u = last.u if len(last.u) == self._model.n_inputs else None
            return (self.attempt(start, u) or self.step(self._unknown)).contents
        if last.u is None or (last.model_key is None and not intervals):
            return last
        model, carry = (intervals.model, intervals.carry) if intervals else (self._model, None)
        return last._replace(
            joint=carried_over(last.joint, last.u, last.model_key or self._key, model, carry)
        )

    def _elapsed(self, value: float | None) -> float | None:
        if value is None:
            return None
        if self._clock == "k":
            raise InvalidInput('elapsed needs an observer with clock="time"; this one counts samples')
        seconds = float(value if isinstance(value, float) else as_vector(value, 1, "elapsed")[0])
        if not 0 <= seconds <= LARGEST:
            raise InvalidInput(f"elapsed is {seconds:g}; give the seconds since the sample before, 0 or more")
        return seconds

    def _reduce(self, joint: Joint, transition: Transition) -> Prior:
        """The predicted set with room for what this sample adds. It keeps what the last bounds rested on."""
        prior = joint.predicted()
        # While readings still remove lines the gains are vast, and would magnify a window's boxes.
        settled = not transition.faint and len(transition.prior.free) >= len(joint.prior.free)
        if self._may_window and (prior.window or (settled and prior.outgrows_simplex(len(transition.view)))):
            return prior.windowed()
        prior = prior.flattened(self._limits[0])
        values, added = prior.rows.values, transition.new_constraints + self._update.constraints
        new = transition.new_generators + self._update.generators
        generators = max(self._limits[0] - len(transition.view) - new - added, values)
        constraints = max(min(self._limits[1] - added, (generators - values) // 2), 0)
        view = transition.view
        if values > view.shape[1]:  # the rows of past terms
            view = np.hstack([view, np.zeros((len(view), values - view.shape[1]))])
        fresh = transition.fresh + self._update.generators + (self._flow.generators if self._flow else 0)
        growth = max(new, fresh) + added, added
        return reduced(prior, view, fresh, (generators, constraints), growth, self._asked)

    def _with_sample_alone(self, box: Array, u: Array, y: Array) -> Array | None:
        """A box cut down by what a sample measures directly, for a step that made poor use of it."""
        if (alone := self._advance(self._unknown, u.copy(), y)) is None:
            return None
        box = np.array([np.maximum(box[0], alone.contents.box[0]), np.minimum(box[1], alone.contents.box[1])])
        return None if (box[0] > box[1]).any() else box

    def _start(self, initial: LineZonotope) -> State:
        """The state before the first sample, from a set of the lifted states."""
        n, parameters = self._model.n_states, self._model.parameters
        box = np.array(initial.bounds())
        box[:, n:] = self._update.clipped(box)[:, n:]
        joint, box = Joint.starting(initial._cylinder), box[:, : n + len(parameters)].copy()
        return State(Contents(joint, box, self._limits, self._key, parameters=parameters))


def _reading(value: ArrayLike | None, size: int, field: str) -> Array:
    if type(value) is np.ndarray and value.shape == (size,) and value.dtype == np.float64:
        return value.copy()  # the kernel notices infinities
    return as_vector(value, size, field, True)


def _intervals(model: Model, clock: str) -> "Intervals | None":
    if clock not in ("k", "time"):
        raise InvalidInput(f"clock is {clock!r}; give 'k' or 'time'")
    if clock == "k" or (model.lifting and model.lifting.motion and model.continuous):
        return None
    from lzcore.estimation.intervals import Intervals  # loading Arb would slow the start of every program

    return Intervals(model.lifted, model.n_inputs)


def _integration(model: Model, clock: str) -> "Integration | None":
    if model.lifting is None or model.lifting.motion is None or model.dt is None:
        return None
    from lzcore.estimation.nonlinear.integration import Input, Integration

    inputs = Input.all_of(model, model.lifting.motion) if clock == "time" else ()
    return Integration(model.lifting.motion, model.lifting.delayed, model.dt, inputs)


def _rebuild(
    model: Model, budget: Budget, on_inconsistent: explanation.Policy, clock: Literal["k", "time"] = "k"
) -> Observer:
    return Observer(model, budget=budget, on_inconsistent=on_inconsistent, clock=clock)
