"""Families of fault models for the tests of diagnosis, and a plant to run them."""

import numpy as np

from lzcore import Bank, LineZonotope, Model
from lzcore.diagnosis import Limits, Problem, design
from support.cases import load_case

KINDS = ("plain", "descriptor", "index2", "sizes", "constrained", "lines", "unbounded", "admissible", "stiff")


def case_problem(name, **changes):
    """The arguments of `Problem` for a reference case."""
    job = load_case(f"afd-{name}")["job"]
    job["models"] = {key: Model.from_dict(form) for key, form in job["models"].items()}
    job["initial"] = LineZonotope.from_dict(job["initial"]) if "initial" in job else None
    return job | changes


def box(radius, size):
    return LineZonotope.box(-radius * np.ones(size), radius * np.ones(size))


def random_family(random, kind, models=3, n=2, m=1, p=1):
    """Models that differ at random in their matrices and noise, and their initial set."""
    n += kind in ("descriptor", "index2", "lines")

    def draw(n):
        A = random.normal(size=(n, n))
        A *= random.uniform(0.5, 1.2) / np.abs(np.linalg.eigvals(A)).max()
        return {
            "A": A,
            "B": random.normal(size=(n, m)),
            "C": random.normal(size=(p, n)),
            "D": np.zeros((p, m)),
        }

    nominal, family = draw(n), {}
    for i in range(models):
        size = n + i % 2 if kind == "sizes" else n
        parts = {key: value.copy() for key, value in (nominal if size == n else draw(size)).items()}
        for key in random.choice(["A", "B", "C", "D"], 2 * (i > 0), replace=False):
            parts[key] += 0.4 * random.normal(size=parts[key].shape)
        W, V, E = box(random.uniform(0.02, 0.08), size), box(random.uniform(0.02, 0.1), p), np.eye(size)
        extra = {}
        if kind in ("descriptor", "index2", "stiff"):
            E[-1, -1] = 0.0
            parts["A"][-1, -1] = 0.0 if kind == "index2" else 1.0
            parts["B"][-1] *= kind != "index2"
        if kind == "constrained":
            W = W.intersect(LineZonotope.strip(random.normal(size=size), 0.005, 0.02))
            V = LineZonotope(
                np.full(p, 0.01), G=0.04 * random.normal(size=(p, p + 2)), A=np.ones((1, p + 2)), b=[0.5]
            )
        if kind == "lines":
            W = W + LineZonotope(M=np.eye(size)[:, -1:])
            parts["A"][:-1, -1] = parts["C"][:, -1] = 0.0
            parts["C"][1:, -1] = 1.0
        if kind == "admissible":
            extra["XA"] = box(random.uniform(1.0, 4.0), size)
        if kind == "stiff":
            extra["XA"] = LineZonotope.strip(np.eye(size)[-1], 0.0, 2.0)
        family[f"m{i}"] = Model(E=E, W=W, V=V, **parts, **extra)
    return family, None if kind in ("sizes", "unbounded", "index2") else box(0.3, n)


def rescaled(models, initial, random, input_units, output_units):
    """The same family with states, equations, inputs and outputs in units of 1e-5 to 1e5."""
    n = max(model.n_states for model in models.values())
    states, family = 10.0 ** random.uniform(-5, 5, n), {}
    for name, model in models.items():
        x, rows = states[: model.n_states], 10.0 ** random.uniform(-5, 5, (model.n_states, 1))
        y = np.asarray(output_units)[:, None]
        family[name] = model.replace(
            E=rows * model.E / x,
            A=rows * model.A / x,
            B=rows * model.B / input_units,
            Bw=rows * model.Bw,
            C=y * model.C / x,
            D=y * model.D / input_units,
            Dv=y * model.Dv,
            XA=None if model.XA is None else np.diag(x) @ model.XA,
        )
    return family, None if initial is None else np.diag(states) @ initial


class Plant:
    """A model of index 0 or 1 with box noise, a share of it on the corners, started at random in a box."""

    def __init__(self, model, initial, u0, random, corners=0.5):
        self._model, self._random, self._corners = model, random, corners
        rank = np.linalg.matrix_rank(model.E)
        left, _, right = np.linalg.svd(model.E)
        self._static, self._free = left[:, rank:].T, right[rank:].T
        lower, upper = initial.bounds()
        while True:
            self.x = random.uniform(lower, upper)
            self._settle(np.asarray(u0, dtype=float))
            if ((lower <= self.x) & (self.x <= upper)).all():
                break
        self._u = None

    def step(self, u):
        """Apply u[k], and return y[k]. The first call must pass u0."""
        model, u = self._model, np.asarray(u, dtype=float)
        if self._u is not None:
            self.x = np.linalg.pinv(model.E) @ (model.A @ self.x + model.B @ self._u + model.Bw @ self._w)
            self._settle(u)
        self._u = u
        return model.C @ self.x + model.D @ u + model.Dv @ self._noise(model.V)

    def _settle(self, u):
        model, self._w = self._model, self._noise(self._model.W)
        error = self._static @ (model.A @ self.x + model.B @ u + model.Bw @ self._w)
        self.x = self.x - self._free @ np.linalg.solve(self._static @ model.A @ self._free, error)

    def _noise(self, Z):
        xi = self._random.uniform(-1, 1, Z.n_generators)
        return Z.c + Z.G @ (np.sign(xi) if self._random.random() < self._corners else xi)


def closed_loop(job, truth, random, budget=None, time_limit=20.0):
    """Isolate the model `truth`, redesigning after each sample with a shrinking horizon.

    Returns the cost of the inputs applied, the bank's states, and for each redesign the cost of the plan
    that it replaced (None for the first) and the design.
    """
    options = {name: job[name] for name in ("input_set", "epsilon", "limits") if name in job}
    bank, u0 = Bank(job["models"], budget=budget), np.asarray(job["u0"], dtype=float)
    plant = Plant(job["models"][truth], job["initial"], u0, random)
    states, designs, plan, cost = (
        [bank.step(bank.start(job["initial"]), u=u0, y=plant.step(u0))],
        [],
        None,
        0.0,
    )
    for horizon in range(job["horizon"], 0, -1):
        if len(states[-1].candidates) < 2:
            break
        problem = Problem.from_bank(
            bank,
            states[-1],
            horizon=horizon,
            reference=u0,
            previous=designs[-1][1] if designs else None,
            **options,
        )
        found = design(problem, time_limit=time_limit)
        designs.append((None if plan is None else np.abs(plan - u0).sum(), found))
        if found.inputs is None:
            break
        plan = found.inputs[1:]
        cost += np.abs(plan[0] - u0).sum()
        states.append(bank.step(states[-1], u=plan[0], y=plant.step(plan[0])))
    return cost, states, designs


def battery_problem(horizon=100, rate=1.0):
    """The `battery` case and three faults: R1 up by half, both resistances up by half, Q2 halved."""
    healthy = Model.from_dict(load_case("estimate-battery")["system"]["model"])
    faults = {
        "healthy": {},
        "R1": {(2, 2): 1.5},
        "R1 and R2": {(2, 2): 1.5, (3, 3): 1.5},
        "Q2": {(1, 3): 2.0},
    }
    models = {}
    for name, factors in faults.items():
        A = healthy.A.copy()
        for entry, factor in factors.items():
            A[entry] *= factor
        models[name] = healthy.replace(A=A)
    return {
        "models": models,
        "initial": LineZonotope.box([0.55, 0.55, -50, -50, 1.6], [0.65, 0.65, 50, 50, 5.6]),
        "horizon": horizon,
        "u0": [0.0, 1.0],
        "input_set": LineZonotope.box([-10.0, 1.0], [10.0, 1.0]),
        "limits": Limits(rate=[rate, None], output_lower=3.3, output_upper=4.2),
    }


def many_faults(seed, models, n=3, m=2, p=1, horizon=6):
    """A random stable plant, and faults that each move one entry of A, B or C."""
    random = np.random.default_rng(seed)
    nominal = {
        "A": random.normal(size=(n, n)),
        "B": random.normal(size=(n, m)),
        "C": random.normal(size=(p, n)),
    }
    nominal["A"] *= 0.85 / np.abs(np.linalg.eigvals(nominal["A"])).max()
    entries = [(key, index) for key, matrix in nominal.items() for index in np.ndindex(matrix.shape)]
    noise = {"W": box(0.01, n), "V": box(0.02, p)}
    family = {"healthy": Model(**nominal, **noise)}
    for choice in random.choice(len(entries), models - 1, replace=False):
        key, index = entries[choice]
        changed = nominal[key].copy()
        changed[index] += random.choice([-1.0, 1.0]) * random.uniform(0.3, 0.6)
        family[f"{key}{list(index)}"] = Model(**nominal | {key: changed}, **noise)
    job = {"models": family, "initial": box(0.05, n), "horizon": horizon, "u0": np.zeros(m)}
    return job | {"input_set": box(20.0, m)}


def heated_rooms(seed, models, rooms=4, horizon=8, power=1000.0):
    """A row of rooms, each with a heater and a thermometer, in kelvin and watts about an operating point.

    A fault is an open window, a weak heater, an open door, or a thermometer that reads low.
    """
    random, dt = np.random.default_rng(seed), 300.0
    capacity, outer = random.uniform(1e5, 3e5, rooms), random.uniform(30.0, 60.0, rooms)
    healthy = {"window": outer, "heater": np.ones(rooms), "door": random.uniform(20.0, 50.0, rooms - 1)}
    healthy["sensor"] = np.ones(rooms)
    sizes = {"window": (2.0, 3.0), "heater": (0.5, 0.7), "door": (3.0, 5.0), "sensor": (0.7, 0.8)}
    across = np.diff(np.eye(rooms), axis=0)

    def build(window, heater, door, sensor):
        loss = np.diag(window) + across.T @ np.diag(door) @ across
        A, B = np.eye(rooms) - dt * loss / capacity[:, None], np.diag(dt * heater / capacity)
        return Model(A=A, B=B, C=np.diag(sensor), W=box(0.02, rooms), V=box(0.1, rooms))

    family, faults = {"healthy": build(**healthy)}, [(k, i) for k in healthy for i in range(len(healthy[k]))]
    for kind, i in (faults[choice] for choice in random.choice(len(faults), models - 1, replace=False)):
        changed = healthy[kind].copy()
        changed[i] *= random.uniform(*sizes[kind])
        family[f"{kind} {i + 1}"] = build(**healthy | {kind: changed})
    job = {"models": family, "initial": box(0.2, rooms), "horizon": horizon, "u0": np.zeros(rooms)}
    return job | {"input_set": box(power, rooms), "weights": 1e-3}
