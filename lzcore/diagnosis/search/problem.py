"""What to design: the models, the allowed inputs and the cost, checked and in one shape."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lzcore.diagnosis.search.cost import Cost, Norm, weight_matrix
from lzcore.diagnosis.search.restrictions import Limits, Range, ranges, rates
from lzcore.diagnosis.search.results import Design
from lzcore.diagnosis.tubes.family import Family, Initial
from lzcore.diagnosis.tubes.queries import state_tube
from lzcore.errors import InvalidInput
from lzcore.estimation.bank import Bank, BankState
from lzcore.forms import Array, as_array, as_vector, count, is_given
from lzcore.model import Model, SetLike, as_set
from lzcore.sets.line_zonotope import LineZonotope

_LEAST_EPSILON = 1e-8
_MOST_INHERITED = 400  # constraints; each redesign that needs them adds a set of its own


@dataclass(frozen=True, eq=False)
class Terms:
    """A checked problem. The cost and the incumbent are those of the longest horizon."""

    family: Family
    horizons: range
    input_set: LineZonotope
    box: tuple[Array, Array]
    u0: Array | None
    cost: Cost
    epsilon: float
    rate: Array
    ranges: dict[str, Range]
    incumbent: Array | None
    first_reading: int = 0
    #: The input of the step before step 0, and the sets that a design had for that step.
    previous: tuple[Array, dict[str, LineZonotope | None]] | None = None
    #: The candidates that those sets rule out, though their observers have not.
    refuted: tuple[str, ...] = ()


class Problem:
    """Find the cheapest input u[0..N] under which no two models can give the same outputs.

    Building a problem checks it and does no heavy work; `design` solves it.

    Parameters
    ----------
    models : mapping of str to Model
        Two or more, with the same numbers of inputs and outputs.
    input_set : LineZonotope, or its JSON form
        The bounded set in which every u[k] lies.
    horizon, max_horizon : int
        One of them: N itself, or the most to try when looking for the shortest N.
    initial : LineZonotope, or a mapping of each name to one, optional
        Where x[0] lies. All of R^n by default.
    u0 : array_like, optional
        The fixed first input. It is free by default.
    reference : array_like, optional
        The N + 1 inputs to stay close to, or one for every step. By default u0, or else the middle
        of ``input_set``.
    norm : {"l1", "quadratic"}
        The cost is ‖R (u − reference)‖₁ or (u − reference)ᵀ R (u − reference).
    weights : array_like, optional
        R or its diagonal, for one step or for the whole sequence. The identity by default.
    epsilon : float
        The least margin κ of every pair.
    limits : Limits, optional
    incumbent : array_like, optional
        N + 1 inputs to beat, such as the rest of an earlier plan. They are kept if nothing is cheaper
        and they are allowed and proved to separate, even by less than ``epsilon``.

    Raises
    ------
    InvalidInput
        If an argument is malformed or disagrees with another.
    """

    def __init__(
        self,
        *,
        models: Mapping[str, Model],
        input_set: SetLike,
        horizon: int | None = None,
        max_horizon: int | None = None,
        initial: Initial = None,
        u0: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        norm: Norm = "l1",
        weights: ArrayLike | None = None,
        epsilon: float = 1e-4,
        limits: Limits | None = None,
        incumbent: ArrayLike | None = None,
    ) -> None:
        family = Family(models, initial)
        family.require_pairs()
        if not (m := family.n_inputs):
            raise InvalidInput("models have no inputs, so there is nothing to design; give them B or D")
        horizons = _horizons(horizon, max_horizon)
        steps = horizons[-1] + 1

        allowed = as_set(input_set, m, "input_set", f"the models have {count(m, 'input')}")
        lower, upper = allowed.bounds()
        if not np.isfinite(upper - lower).all():
            raise InvalidInput("input_set is unbounded; give every input a lower and an upper bound")
        first = as_vector(u0, m, "u0") if is_given(u0) else None
        if first is not None and not allowed.contains(first):
            raise InvalidInput("u0 lies outside input_set; move it inside, or widen the set")

        if not is_given(reference):
            reference = (lower + upper) / 2 if first is None else first
        if (target := as_array(reference, "reference")).size == m:
            target = np.tile(target.ravel(), (steps, 1))
        if norm not in ("l1", "quadratic"):
            raise InvalidInput(f"cost.norm is {norm!r}; give 'l1' or 'quadratic'")
        target = family.read_inputs(target, "reference", steps).ravel()
        margin = float(as_vector(epsilon, 1, "epsilon")[0])
        if margin < _LEAST_EPSILON:
            raise InvalidInput(f"epsilon is {margin:g}; give a margin of {_LEAST_EPSILON:g} or more")

        self._terms = Terms(
            family=family,
            horizons=horizons,
            input_set=allowed,
            box=(lower, upper),
            u0=first,
            cost=Cost(norm, weight_matrix(weights, norm, m, steps), target),
            epsilon=margin,
            rate=rates(limits or Limits(), models),
            ranges=ranges(limits or Limits(), models),
            incumbent=family.read_inputs(incumbent, "incumbent", steps) if is_given(incumbent) else None,
        )

    @classmethod
    def from_bank(
        cls, bank: Bank, state: BankState, *, previous: Design | None = None, **options: Any
    ) -> "Problem":
        """The problem of separating a bank's remaining candidates from where the plant is now.

        Step 0 is the bank's last sample, so u[0] has been applied already and u[1] comes next.
        Before any sample, u[0] is free.

        Parameters
        ----------
        bank : Bank
        state : BankState
        previous : Design, optional
            The design that was made for this bank exactly one sample ago. The rest of its plan is the
            default incumbent, and its sets make up for what the observers' reduction has lost since.
        **options
            The other arguments of `Problem`.

        Raises
        ------
        InvalidInput
            If fewer than two candidates remain, or the last input is not known in full.
        """
        if len(state.candidates) < 2:
            raise InvalidInput(
                f"bank has {count(len(state.candidates), 'candidate')} left; a design needs two or more"
            )
        u0 = next(iter(state.states.values())).u
        if u0 is not None and np.isnan(u0).any():
            raise InvalidInput("bank has a last input that is not known; step it with a complete input first")
        if u0 is not None:
            if is_given(options.pop("u0", None)):
                raise InvalidInput("u0 is the bank's last input; leave it out")
            if not is_given(options.get("reference")):
                options["reference"] = u0
        models = {name: observer.model for name, observer in bank.observers.items()}
        limits = options.pop("limits", None) or Limits()
        problem = cls(
            models={name: models[name] for name in state.candidates},
            initial={name: tracked.lifted_set for name, tracked in state.states.items()},
            **options,
        )
        # The last input is a fact, in the input set or not, and limits may name an excluded model's states.
        terms = replace(problem._terms, rate=rates(limits, models), ranges=ranges(limits, models))
        if u0 is not None:
            # Nothing may rest on the last reading: it is in the sets already, or else it was missing.
            terms = replace(terms, u0=u0, first_reading=1)
        if u0 is not None and previous is not None and previous.inputs is not None:
            plan = terms.family.read_inputs(previous.inputs, "previous.inputs")
            rest = plan[np.minimum(np.arange(1, terms.horizons[-1] + 2), len(plan) - 1)]
            incumbent = rest if terms.incumbent is None else terms.incumbent
            terms = replace(terms, incumbent=incumbent, previous=(plan[0], previous.initial))
        problem._terms = terms
        return problem


def sharpened(terms: Terms) -> Terms:
    """The terms with each set cut down to what the previous design's set can reach in one step.

    An observer's set holds the last reading but may have been widened; this one was not.
    """
    assert terms.previous is not None and terms.u0 is not None
    (earlier, sets), initial = terms.previous, dict(terms.family.initial)
    for name, model in terms.family.models.items():
        now, before, n = initial[name], sets.get(name), model.n_states
        if now is not None and before is not None and before.n_constraints <= _MOST_INHERITED:
            reached = state_tube(model, np.array([earlier, terms.u0]), initial=before).project(
                range(n, 2 * n)
            )
            initial[name] = now.intersect(reached)
    refuted = tuple(name for name, reached in initial.items() if reached is not None and reached.is_empty())
    models = {name: model for name, model in terms.family.models.items() if name not in refuted}
    if len(models) < 2:
        return replace(terms, refuted=refuted)
    return replace(terms, family=Family(models, {name: initial[name] for name in models}), refuted=refuted)


def _horizons(horizon: Any, max_horizon: Any) -> range:
    if (horizon is None) == (max_horizon is None):
        problem = "and max_horizon are both missing" if horizon is None else "and max_horizon are both given"
        raise InvalidInput(f"horizon {problem}; give exactly one of them")
    field, value = ("horizon", horizon) if max_horizon is None else ("max_horizon", max_horizon)
    try:
        last = operator.index(value)
    except TypeError:
        last = 0
    if last < 1:
        raise InvalidInput(f"{field} is {value!r}; give a whole number of steps, 1 or more")
    return range(last if max_horizon is None else 1, last + 1)
