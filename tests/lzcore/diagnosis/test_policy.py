"""The lower bound for long horizons."""

import numpy as np
import pytest
from support import tubes as oracle
from support.families import battery_problem, box, random_family

from lzcore.diagnosis import Limits, Problem
from lzcore.diagnosis.search.horizon import Search
from lzcore.diagnosis.search.policy import Policy


def policy_bound(job, length, rounds):
    search = Search(Problem(**job)._terms, job["horizon"])
    search._prepare()
    allowed, (failing,) = search._geometry.allowed, search._geometry.pairs.values()
    policy = Policy(allowed, failing, length)
    policy.improve(rounds)
    return allowed.cost_of(policy.bound())


@pytest.mark.parametrize("norm", ["l1", "quadratic"])
@pytest.mark.parametrize("seed", (0, 1, 3, 5))
def test_a_policy_never_claims_more_than_a_brute_force_finds(seed, norm):
    random = np.random.default_rng(seed)
    models, initial = random_family(random, ("plain", "unbounded")[seed % 2], models=2, n=1)
    u0, reference = 0.1 * random.normal(size=1), 0.1 * random.normal(size=1)
    best = oracle.brute_force(models, initial, 3, u0, reference, 10.0, 0.05, norm)
    job = {"models": models, "initial": initial, "horizon": 3, "u0": u0, "reference": reference}
    job |= {"input_set": box(10.0, 1), "epsilon": 0.05, "norm": norm}
    length = min(best, 30.0) ** (1.0 if norm == "l1" else 0.5)
    bounds = [
        policy_bound(job, length * guess, rounds)
        for guess, rounds in ((1, 0), (9, 25), (0.1, 50), (1.2, 300))
    ]
    assert max(bounds) <= best * (1 + 1e-6)
    assert bounds[-1] >= 0.8 * best


def test_a_policy_proves_that_no_slow_input_separates():
    job = battery_problem(30) | {"limits": Limits(rate=[0.01, None])}
    job["models"] = {name: job["models"][name] for name in ("healthy", "R1")}
    assert policy_bound(job, 300.0, 150) == np.inf


@pytest.mark.parametrize(("norm", "share"), [("l1", 0.9), ("quadratic", 0.8)])
def test_the_first_round_nearly_closes_the_gap_on_a_long_horizon(norm, share):
    job = battery_problem(40) | {"norm": norm}
    search = Search(Problem(**job)._terms, 40)
    search.run(until_found=True)
    search._prove(2)
    assert share * search.best.cost <= search.lower_bound <= search.best.cost
