"""Input design: the search over horizons, and its answer."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from lzcore.diagnosis.deadline import Deadline, Expired
from lzcore.diagnosis.search.horizon import GAP, Search
from lzcore.diagnosis.search.problem import Problem, Terms, sharpened
from lzcore.diagnosis.search.reduced import Reduction
from lzcore.diagnosis.search.results import Design, Outcome, Progress
from lzcore.errors import InvalidInput
from lzcore.forms import count

Method = Literal["exact", "reduced"]

_NAMING_SECONDS = 10.0  # spent, once there is no input, on finding every pair that is to blame


def design(
    problem: Problem,
    *,
    method: Method = "exact",
    time_limit: float = 60.0,
    reduction: Reduction | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Design:
    """Find the cheapest input that is certain to tell a problem's models apart.

    Parameters
    ----------
    problem : Problem
    method : {"exact", "reduced"}
        ``exact`` works on the unreduced tubes and proves a lower bound. ``reduced`` is the paper's
        procedure, which shrinks each pair's zonotope first.
    time_limit : float
        Seconds, after which the best input so far is returned.
    reduction : Reduction, optional
        The size limits of ``reduced``.
    progress : callable, optional
        Called with a `Progress` whenever that changes.
    """
    if method not in ("exact", "reduced"):
        raise InvalidInput(f"method is {method!r}; give 'exact' or 'reduced'")
    if not 0.0 < time_limit < 1e9:
        raise InvalidInput(f"time_limit is {time_limit:g}; give a number of seconds above 0")
    deadline, report = Deadline(time_limit), _reporter(progress)
    terms = _terms_for_incumbent(problem._terms)

    def attempt(search: Search, allowance: Deadline, *, until_found: bool) -> None:
        with suppress(Expired):
            report(search)
            if method == "exact":
                search.run(allowance, until_found=until_found)
            else:
                search.run_reduced(reduction or Reduction(), allowance)

    # Each horizon has a share of the time to show whether it has an input at all.
    undecided: list[Search] = []
    for horizon in terms.horizons:
        search, last = Search(terms, horizon, report), horizon == terms.horizons[-1]
        attempt(search, deadline.share(1.0 if last else 1 / 3), until_found=not last)
        if search.best is not None:
            break
        if not search.is_settled:
            undecided.append(search)
        if not deadline.remaining:
            break
    if search.best is None:
        with suppress(Expired):
            search.name_inseparable(Deadline(min(deadline.remaining, _NAMING_SECONDS + deadline.elapsed)))
    elif method == "exact" and not last:
        attempt(search, deadline, until_found=False)

    open_horizons = [each.horizon for each in undecided if not each.is_settled]
    if search.best is None:
        return _no_input(terms, search, [*open_horizons, *range(horizon + 1, terms.horizons.stop)], method)
    return _with_input(terms, search, open_horizons)


def _terms_for_incumbent(terms: Terms) -> Terms:
    """The terms as they are, unless it takes the previous design's sets to prove the rest of its plan."""

    def proves_incumbent(candidate: Terms) -> bool:
        search = Search(candidate, candidate.horizons[-1], lambda _: None)
        search.prepare(Deadline(np.inf))
        return search.has_incumbent

    if terms.previous is None or proves_incumbent(terms):
        return terms
    sharper = sharpened(terms)
    return sharper if proves_incumbent(sharper) else replace(terms, refuted=sharper.refuted)


def _reporter(progress: Callable[[Progress], None] | None) -> Callable[[Search], None]:
    last = None

    def report(search: Search) -> None:
        nonlocal last
        now = Progress(search.horizon, search.best.cost if search.best else None, _bound(search))
        if progress is not None and now != last:
            progress(last := now)

    return report


def _bound(search: Search) -> float | None:
    bound = min(search.lower_bound, np.inf if search.best is None else search.best.cost)
    return bound if bound < np.inf else None


def _with_input(terms: Terms, search: Search, open_horizons: list[int]) -> Design:
    plan, bound = search.best, _bound(search)
    assert plan is not None and bound is not None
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
    if pressed := search.pressed_against_bounds(plan.inputs):
        message += (
            f" It drives {', '.join(pressed)} to the edge of XA, which is taken as true and not enforced;"
            " add limits.states unless the plant cannot leave XA."
        )
    message += _refuted(terms)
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
    )


def _no_input(terms: Terms, search: Search, open_horizons: list[int], method: Method) -> Design:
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
    else:
        effort = (
            "the method exact, a higher reduction.order" if method == "reduced" else "a longer time_limit"
        )
        message = (
            f"No separating input was found, and none is ruled out. Try {effort}, {remedies}. "
            "If a bound in initial or XA only stands for no bound, leave it out."
        )
    if search.undecided and search.is_settled:
        message += f" Time ran out with {count(len(search.undecided), 'pair')} not decided."
    if open_horizons and search.is_settled:
        message += f" Other horizons ({_listed(open_horizons)}) were not ruled out."
    message += _refuted(terms)
    outcome: Outcome = "infeasible" if search.is_settled and not open_horizons else "unknown"
    return Design(
        outcome,
        search.horizon,
        None,
        None,
        _bound(search),
        {},
        tuple(search.inseparable),
        message,
        terms.family.initial,
    )


def _refuted(terms: Terms) -> str:
    if not terms.refuted:
        return ""
    return f" The samples already rule out {', '.join(terms.refuted)}, which the bank's budget hides."


def _listed(horizons: list[int]) -> str:
    return ", ".join(map(str, horizons))
