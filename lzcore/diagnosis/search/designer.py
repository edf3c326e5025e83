"""Input design: the search over horizons, within a time limit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

from lzcore.diagnosis.deadline import Deadline, Relay, supervise
from lzcore.diagnosis.search.answers import reported_bound, with_input, without_input
from lzcore.diagnosis.search.horizon import Search
from lzcore.diagnosis.search.problem import Problem, Terms, sharpened
from lzcore.diagnosis.search.reduced import Reduction
from lzcore.diagnosis.search.results import Design, Progress
from lzcore.errors import InvalidInput

Method = Literal["exact", "reduced"]

_NAMING_SECONDS = 10.0  # spent, once there is no input, on finding every pair that is to blame
_RESERVE = 0.05  # of the time limit, left for the MILP's last choice
_GRACE = 0.8  # seconds past the limit, for that choice and for the check of an incumbent
_LEAST_WORK = 0.5  # seconds of a processor, for that check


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
        Seconds, after which the best input so far is returned. It is kept to within a second.
    reduction : Reduction, optional
        The size limits of ``reduced``.
    progress : callable, optional
        Called with a `Progress` whenever that changes.
    """
    if method not in ("exact", "reduced"):
        raise InvalidInput(f"method is {method!r}; give 'exact' or 'reduced'")
    if not 0.0 < time_limit < 1e9:
        raise InvalidInput(f"time_limit is {time_limit:g}; give a number of seconds above 0")
    run = _Run(problem._terms, method, reduction or Reduction(), time_limit)

    def work(relay: Relay) -> None:
        run.search_horizons(lambda now: None if progress is None else relay(partial(progress, now)))

    # A plan that is under way must not be lost only because the machine is busy.
    supervise(work, Deadline(time_limit + _GRACE, 0.0 if problem._terms.incumbent is None else _LEAST_WORK))
    return run.answer()


class _Run:
    """One design. `answer` is right at any moment, however far `search_horizons` has come."""

    def __init__(self, terms: Terms, method: Method, reduction: Reduction, time_limit: float) -> None:
        self._method, self._reduction = method, reduction
        self._deadline = Deadline(time_limit - min(_RESERVE * time_limit, 2.0))
        self._horizons, self._searches = terms.horizons, [Search(terms, terms.horizons[0])]
        self._longest = self._searches[0]

    def search_horizons(self, progress: Callable[[Progress], None]) -> None:
        """Each horizon has a share of the time to show an input. The first that does has the rest."""
        deadline, report = self._deadline, _reporter(progress)
        self._longest = longest = _search_with_incumbent(self._searches[0].terms)
        for horizon in self._horizons:
            last = horizon == longest.horizon
            search = longest if last else Search(longest.terms, horizon)
            search.report = report
            self._searches = [*(each for each in self._searches if each.horizon < horizon), search]
            self._attempt(search, deadline.share(1.0 if last else 1 / 3), until_found=not last)
            if search.best is not None or not deadline.remaining:
                break
        if search.best is None:
            with Deadline(min(deadline.remaining, _NAMING_SECONDS + deadline.elapsed)).enforced():
                search.name_inseparable()
        else:
            if self._method == "exact" and not last:
                self._attempt(search, deadline, until_found=False)
            search.conclude()

    def answer(self) -> Design:
        searches = self._searches
        search, failures = (
            searches[-1],
            tuple(dict.fromkeys(text for each in searches for text in each.failures)),
        )
        open_horizons = [each.horizon for each in searches if not each.is_settled and each.best is None]
        if (plan := search.best) is not None:
            return with_input(search, plan, open_horizons, failures)
        open_horizons += range(search.horizon + 1, self._horizons.stop)
        if (plan := self._longest.best) is not None:  # the time ran out before the incumbent's horizon
            return with_input(
                self._longest, plan, [n for n in open_horizons if n < self._longest.horizon], failures
            )
        return without_input(search, open_horizons, failures, is_reduced=self._method == "reduced")

    def _attempt(self, search: Search, allowance: Deadline, *, until_found: bool) -> None:
        search.report(search)
        if self._method == "reduced":
            search.run_reduced(self._reduction, allowance)
            return
        with allowance.enforced():
            search.run(until_found=until_found)


def _search_with_incumbent(terms: Terms) -> Search:
    """The search at the longest horizon, with any incumbent checked before all else.

    Its terms are sharpened if it takes the previous design's sets to prove the rest of that plan.
    """
    search = Search(terms, terms.horizons[-1])
    if terms.incumbent is None or search.accepts_incumbent() or terms.previous is None:
        return search
    sharper = Search(sharpened(terms), search.horizon)
    if sharper.accepts_incumbent():
        return sharper
    search.terms = replace(terms, refuted=sharper.terms.refuted)
    return search


def _reporter(progress: Callable[[Progress], None]) -> Callable[[Search], None]:
    last = None

    def report(search: Search) -> None:
        nonlocal last
        now = Progress(
            search.horizon, search.best.cost if search.best else None, reported_bound(search, search.best)
        )
        if now != last:
            progress(last := now)

    return report
