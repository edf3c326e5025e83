"""From the state of a search to a `Design`, and its message for people."""

import numpy as np

from lzcore.diagnosis.search.horizon import GAP, Plan, Search
from lzcore.diagnosis.search.problem import Terms
from lzcore.diagnosis.search.results import Design, Outcome
from lzcore.forms import count


def reported_bound(search: Search, plan: Plan | None) -> float | None:
    """The lower bound, which is None where it is proved that no input exists."""
    bound = min(search.lower_bound, np.inf if plan is None else plan.cost)
    return bound if bound < np.inf else None


def with_input(search: Search, plan: Plan, open_horizons: list[int], failures: tuple[str, ...]) -> Design:
    """The answer of a search that found a plan. ``open_horizons`` are the shorter ones not ruled out."""
    terms, bound = search.terms, reported_bound(search, plan)
    assert bound is not None
    optimal = plan.cost <= bound * (1.0 + GAP)
    message = "The input separates every pair" + (
        f" and is optimal to within {GAP:.1%}."
        if optimal
        else f"; one up to {1.0 - bound / plan.cost:.1%} cheaper is not ruled out."
    )
    if min(plan.margins.values()) < terms.epsilon:
        message += " It is the incumbent, whose least margin is positive but below epsilon."
    if open_horizons:
        message += f" A shorter horizon ({_listed(open_horizons)}) was not ruled out."
    if plan.pressed:
        message += (
            f" It drives {', '.join(plan.pressed)} to the edge of XA, which is taken as true and not"
            " enforced; add limits.states unless the plant cannot leave XA."
        )
    if plan.chosen_by == "local_search":
        message += " It is the local search's, and the MILP did not confirm it."
    message += _refuted(terms) + _failed(failures)
    outcome: Outcome = "optimal" if optimal else "feasible"
    return Design(
        outcome,
        search.horizon,
        plan.inputs,
        plan.cost,
        bound,
        plan.margins,
        (),
        message,
        terms.family.initial,
        plan.chosen_by,
        failures,
    )


def without_input(
    search: Search, open_horizons: list[int], failures: tuple[str, ...], *, is_reduced: bool
) -> Design:
    """The answer of a search that found no plan. ``open_horizons`` are those not ruled out."""
    terms = search.terms
    pairs = "; ".join(f"{a} from {b}" for a, b in search.inseparable)
    limited = np.isfinite(terms.rate).any() or any(
        np.isfinite([each.lower, each.upper]).any() for each in terms.ranges.values()
    )
    remedies = "a longer horizon, a larger input_set, " + ("looser limits, " if limited else "")
    remedies += "smaller noise or initial sets, a smaller epsilon, or another sensor"
    if search.barrier:
        message = f"At horizon {search.horizon}, {search.barrier}."
    elif pairs:
        message = f"At horizon {search.horizon}, no allowed input tells {pairs}. Try {remedies}."
    elif search.is_settled:
        message = (
            f"At horizon {search.horizon}, no allowed input separates all the pairs at once. Try {remedies}."
        )
    elif failures:
        message = "No separating input was found, and none is ruled out."
    elif not search.is_prepared:
        unchecked = "" if terms.incumbent is None else ", before the incumbent was checked"
        message = f"The time ran out while the problem was being set up{unchecked}. Try a longer time_limit."
    else:
        effort = "the method exact, a higher reduction.order" if is_reduced else "a longer time_limit"
        message = (
            f"No separating input was found, and none is ruled out. Try {effort}, {remedies}. "
            "If a bound in initial only stands for no bound, leave it out."
        )
    if search.undecided and search.is_settled:
        message += f" Time ran out with {count(len(search.undecided), 'pair')} not decided."
    if open_horizons and search.is_settled:
        message += f" Other horizons ({_listed(open_horizons)}) were not ruled out."
    message += _refuted(terms) + _failed(failures)
    outcome: Outcome = "infeasible" if search.is_settled and not open_horizons else "unknown"
    return Design(
        outcome,
        search.horizon,
        None,
        None,
        reported_bound(search, None),
        {},
        tuple(search.inseparable),
        message,
        terms.family.initial,
        None,
        failures,
    )


def _refuted(terms: Terms) -> str:
    if not terms.refuted:
        return ""
    return f" The samples already rule out {', '.join(terms.refuted)}, which the bank's budget hides."


def _failed(failures: tuple[str, ...]) -> str:
    return f" The solver, OR-Tools, failed: {failures[0]}" if failures else ""


def _listed(horizons: list[int]) -> str:
    return ", ".join(map(str, horizons))
