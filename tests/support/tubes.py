"""An oracle for diagnosis that shares no code with lzcore: plain LPs over whole trajectories."""

import itertools

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, linprog, milp, minimize

_EXTRA_STEPS = 3


class Trajectories:
    """``rows @ variables = 0``, over the inputs, the constant 1, and then whatever is added."""

    def __init__(self, steps, n_inputs, width=1500):
        self.steps, self.known, self.width = steps, steps * n_inputs + 1, width
        self.used, self.bounded, self.rows = 0, [], []
        self.sides = []  # ``sides @ variables ≤ 0``, for an XA that is open somewhere; they do not grow
        self.u = [self.new(n_inputs) for _ in range(steps)]
        self.one = self.new(1)

    def new(self, size):
        self.used += size
        return np.eye(size, self.width, self.used - size)

    def point_of(self, Z):
        self.bounded += range(self.used, self.used + Z.G.shape[1])
        xi, delta = self.new(Z.G.shape[1]), self.new(Z.M.shape[1])
        self.rows.append(Z.A @ xi + Z.S @ delta - Z.b[:, None] @ self.one)
        return Z.c[:, None] @ self.one + Z.G @ xi + Z.M @ delta

    def add(self, model, initial):
        """Returns the states and the outputs at the steps 0..N."""
        x = self.new(model.n_states) if initial is None else self.point_of(initial)
        states, outputs = [], []
        for k in range(self.steps + _EXTRA_STEPS):
            u = self.u[k] if k < self.steps else self.new(model.n_inputs)
            if k < self.steps:
                states.append(x)
                outputs.append(model.C @ x + model.D @ u + model.Dv @ self.point_of(model.V))
                if model.domain is not None and _is_open(model.domain):
                    self.keep_sides(x, model.domain)
                elif model.XA is not None:
                    self.rows.append(x - self.point_of(model.XA))
            following = self.new(model.n_states)
            self.rows.append(
                model.E @ following - model.A @ x - model.B @ u - model.Bw @ self.point_of(model.W)
            )
            x = following
        return np.vstack(states), np.vstack(outputs)

    def keep_sides(self, x, domain):
        for sign, ends in ((1.0, domain.upper), (-1.0, domain.lower)):
            real = np.isfinite(ends)
            self.sides += list(sign * (x[real] - ends[real, None] @ self.one))

    def split(self, rows=None):
        """The columns of the knowns, of the generators, and of the free variables."""
        rows = np.vstack(rows or self.rows)[:, : self.used]
        free = [j for j in range(self.known, self.used) if j not in set(self.bounded)]
        return rows[:, : self.known], rows[:, self.bounded], rows[:, free]

    def gauge(self, inputs):
        K, G, F = self.split()
        g, f = G.shape[1], F.shape[1]
        box = np.hstack([np.vstack([np.eye(g), -np.eye(g)]), np.zeros((2 * g, f)), -np.ones((2 * g, 1))])
        known, limits = np.append(inputs, 1.0), np.zeros(2 * g)
        if self.sides:
            side_K, side_G, side_F = self.split(self.sides)
            box = np.vstack([box, np.hstack([side_G, side_F, np.zeros((len(side_K), 1))])])
            limits = np.append(limits, -side_K @ known)
        for method in ("highs-ds", "highs-ipm"):
            result = linprog(
                np.eye(g + f + 1)[-1],
                A_ub=box,
                b_ub=limits,
                A_eq=np.hstack([G, F, np.zeros((len(G), 1))]),
                b_eq=-K @ known,
                bounds=[(None, None)] * (g + f) + [(0, None)],
                method=method,
            )
            if result.status in (0, 2):
                return result.fun if result.status == 0 else np.inf
        raise AssertionError(result.message)

    def largest(self, expression, inputs):
        known = np.append(inputs, 1.0)
        bounds = [(-1, 1) if j in set(self.bounded) else (None, None) for j in range(self.used)]
        bounds[: self.known] = zip(known, known, strict=True)
        rows = np.vstack(self.rows)[:, : self.used]
        sides = np.reshape(self.sides, (-1, self.width))[:, : self.used]
        result = linprog(
            -expression[: self.used], sides, np.zeros(len(sides)), rows, np.zeros(len(rows)), bounds
        )
        assert result.status in (0, 3), result.message
        return -result.fun if result.status == 0 else np.inf


def _is_open(domain):
    """Whether it is a box with a one-sided coordinate."""
    return domain.R is None and (np.isfinite(domain.lower) != np.isfinite(domain.upper)).any()


def _initial_of(initial, name):
    return initial[name] if isinstance(initial, dict) else initial


def _joined(models, names, initial, steps):
    system = Trajectories(steps, models[names[0]].n_inputs)
    first, *others = [system.add(models[name], _initial_of(initial, name))[1] for name in names]
    system.rows += [first - other for other in others]
    return system


def margin(models, names, inputs, initial=None):
    """κ of a pair; of a single model, how far its tube is from being empty (positive if it is)."""
    return _joined(models, names, initial, len(inputs)).gauge(np.ravel(inputs)) - 1.0


def margins(models, inputs, initial=None):
    return {pair: margin(models, pair, inputs, initial) for pair in itertools.combinations(models, 2)}


def misfit(model, inputs, outputs, initial=None):
    """Positive if the response is outside the model's tube."""
    system = Trajectories(len(inputs), model.n_inputs)
    predicted, readings = system.add(model, initial)[1], np.ravel(outputs)
    seen = ~np.isnan(readings)
    system.rows.append(predicted[seen] - readings[seen, None] @ system.one)
    return system.gauge(np.ravel(inputs)) - 1.0


def extremes(model, inputs, initial=None):
    """The (lower, upper) bounds of the states and of the outputs, with one row for each step."""
    system = Trajectories(len(inputs), model.n_inputs)
    return [
        [
            sign
            * np.reshape([system.largest(sign * row, np.ravel(inputs)) for row in signals], (len(inputs), -1))
            for sign in (-1, 1)
        ]
        for signals in system.add(model, initial)
    ]


def facets(models, pair, initial, steps):
    """A row f for each facet of the pair's zonotope, such that the gauge is the largest ``f @ (u, 1)``."""
    K, G, F = _joined(models, pair, initial, steps).split()
    left = null_space(F.T, rcond=1e-11).T
    K, G = left @ K, left @ G
    G = G[:, np.abs(G).max(axis=0, initial=0.0) > 1e-10]
    if not len(G):
        return np.zeros((1, K.shape[1]))
    assert np.linalg.matrix_rank(G, 1e-9) == len(G), "the brute force needs noise in every direction"
    subsets = np.array(list(itertools.combinations(range(G.shape[1]), len(G) - 1)), dtype=int)
    normals = np.linalg.svd(G.T[subsets])[2][:, -1] if len(G) > 1 else np.ones((1, 1))
    rows = normals @ K / np.abs(normals @ G).sum(axis=1)[:, None]
    return np.unique(np.vstack([rows, -rows]).round(10), axis=0)


def brute_force(models, initial, horizon, u0, reference, radius, epsilon, norm="l1"):
    """The least cost over every choice of one facet for each pair; inputs lie within ±radius."""
    m, reference = len(u0), np.tile(reference, horizon)
    pools, d = [], horizon * len(u0)
    for pair in itertools.combinations(models, 2):
        rows = facets(models, pair, initial, horizon + 1)
        slopes, need = rows[:, m:-1], 1 + epsilon - rows[:, :m] @ u0 - rows[:, -1]
        reachable = radius * np.abs(slopes).sum(axis=1) >= need
        if not reachable.any():
            return np.inf
        pools.append((slopes[reachable], need[reachable]))
    first = np.asarray(u0) - reference[:m]
    if norm == "quadratic":
        return first @ first + _least_squares(pools, reference, radius)

    choices = sum(len(need) for _, need in pools)
    constraints, column = [], 2 * d
    for slopes, need in pools:
        A, pick = np.zeros((len(need), 2 * d + choices)), slice(column, column + len(need))
        big = need + radius * np.abs(slopes).sum(axis=1)
        A[:, :d], A[:, pick] = slopes, -np.diag(big)
        one = np.zeros(2 * d + choices)
        one[pick], column = 1.0, pick.stop
        constraints += [LinearConstraint(A, need - big), LinearConstraint(one, 1, 1)]
    for sign in (1, -1):
        A = np.hstack([sign * np.eye(d), np.eye(d), np.zeros((d, choices))])
        constraints.append(LinearConstraint(A, sign * reference))
    kinds = np.repeat([0, 1, 2], [d, d, choices])
    result = milp(
        (kinds == 1) * 1.0,
        constraints=constraints,
        integrality=kinds == 2,
        bounds=Bounds(np.choose(kinds, [-radius, 0, 0]), np.choose(kinds, [radius, np.inf, 1])),
        options={"mip_rel_gap": 1e-7},
    )
    assert result.status in (0, 2), result.message
    return np.abs(first).sum() + (result.fun if result.status == 0 else np.inf)


def _least_squares(pools, reference, radius, chosen=(), best=np.inf):
    """Depth first over the pairs, leaving a branch once it costs as much as the best."""
    if not pools:
        return best
    (slopes, need), rest = pools[0], pools[1:]
    alone = np.maximum(need - slopes @ reference, 0) ** 2 / ((slopes**2).sum(axis=1) + 1e-300)
    for i in np.argsort(alone):
        if alone[i] >= best:
            break
        rows = [*chosen, (slopes[i], need[i])]
        A, b = map(np.array, zip(*rows, strict=True))
        result = minimize(
            lambda u: (u - reference) @ (u - reference),
            reference,
            jac=lambda u: 2 * (u - reference),
            bounds=[(-radius, radius)] * len(reference),
            constraints=LinearConstraint(A, b),
            method="SLSQP",
            options={"ftol": 1e-12},
        )
        if (A @ result.x >= b - 1e-7).all() and result.fun < best:
            best = _least_squares(rest, reference, radius, rows, best) if rest else result.fun
    return best
