"""What an observer knows after a sample."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lzcore.caching import cached
from lzcore.estimation.encoding import Contents, decode, encode
from lzcore.estimation.limits import Limit, Verdict
from lzcore.forms import Array, as_matrix, as_vector, count, frozen
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import Cylinder
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.sets.reduction import reduce_cylinder
from lzcore.sets.shapes import interval_product

_ROUNDED = 2.0**-46  # of its size, a point may be outside the box and still count as inside


class State:
    """Every state that fits the data so far. Immutable; made by `Observer.start` and `Observer.step`.

    Attributes
    ----------
    lower, upper : ndarray
        Guaranteed bounds of x[k], infinite where a state is unbounded.
    consistent : bool
        False if this sample was proved to contradict the model and the past.
    restarted : bool
        Whether the past was forgotten at this sample.
    u : ndarray or None
        This sample's input, NaN where it was not known or was discarded. None before any sample.
    """

    lower: Array
    upper: Array
    consistent: bool
    restarted: bool
    u: Array | None
    contents: Contents
    """For the observer: the set itself, and what it was made with."""

    def __init__(self, contents: Contents) -> None:
        box, u = frozen(contents.box), contents.u
        if contents.parameters:
            box = box[:, : -len(contents.parameters)]
        vars(self).update(
            contents=contents,
            lower=box[0],
            upper=box[1],
            u=u if u is None else frozen(u),
            consistent=contents.consistent,
            restarted=contents.restarted,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a State is immutable")

    def __repr__(self) -> str:
        return f"<State lower={self.lower} upper={self.upper}{'' if self.consistent else ' inconsistent'}>"

    @property
    def bounded(self) -> bool:
        """Whether every state has finite bounds."""
        return not len(self.contents.joint.state.free) or bool(np.isfinite(self.upper - self.lower).all())

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """Guaranteed (lower, upper) of each unknown constant in a model's equations."""
        if not self.contents.parameters:
            return {}
        ends = self.contents.box[:, len(self.lower) :].T.tolist()
        return {name: (low, high) for name, (low, high) in zip(self.contents.parameters, ends, strict=True)}

    @cached
    def set(self) -> LineZonotope:
        """The enclosure of x[k], within the budget, with the rounding errors among its generators."""
        generators, constraints = self.contents.limits
        cylinder = self._cylinder.flattened(generators, np.array([self.lower, self.upper]))
        if sum((base := cylinder.base).L.shape) <= generators and len(base.c) - base.values <= constraints:
            return LineZonotope(**cylinder.arrays(errors=True))
        return LineZonotope(**reduce_cylinder(cylinder, generators, constraints))

    @cached
    def lifted_set(self) -> LineZonotope:
        """`set` in the states of `Model.lifted`, which add the parameters and the delayed values."""
        joint, box, (generators, _) = self.contents[:3]
        if joint.state.Q.shape[1] == len(self.lower):
            return self.set
        return LineZonotope(**joint.cylinder().flattened(generators, box).arrays(errors=True))

    def bounds(self, directions: ArrayLike) -> tuple[Array, Array]:
        """Guaranteed (lower, upper) of ``directions @ x[k]``, one pair of entries for each row."""
        n = len(self.lower)
        why = f"the model has {count(n, 'state')}"
        return self._bounds(as_matrix(directions, None, n, "directions", why=why))

    def contains(self, x: ArrayLike) -> bool:
        """Whether x[k] could be x. False is proved."""
        point = as_vector(x, len(self.lower), "x")
        leeway = _ROUNDED * np.abs(point)
        in_box = (self.lower <= point + leeway).all() and (point - leeway <= self.upper).all()
        return bool(in_box) and self._cylinder.contains(point)

    def check(self, limits: Mapping[str, Limit]) -> dict[str, Verdict]:
        """For each limit: "safe" if every state obeys it, "violated" if none does, else "possible"."""
        n = len(self.lower)
        rows = [
            as_vector(limit.direction, n, f"limits[{name!r}].direction") for name, limit in limits.items()
        ]
        lower, upper = self._bounds(np.reshape(rows, (len(rows), n)))
        return {name: limit.verdict(lower[i], upper[i]) for i, (name, limit) in enumerate(limits.items())}

    def to_bytes(self) -> bytes:
        """A lossless, versioned encoding, described in docs/python.md."""
        return encode(self.contents)

    @classmethod
    def from_bytes(cls, data: bytes) -> "State":
        """The state that `to_bytes` wrote, bit for bit."""
        return cls(decode(data))

    @cached
    def _cylinder(self) -> Cylinder:
        whole, n = self.contents.joint.cylinder(), len(self.lower)
        if whole.quotient.Q.shape[1] == n:
            return whole
        # Leave out the lifted states of a model written as equations.
        if np.array_equal(whole.quotient.pivots[whole.quotient.plain][:n], np.arange(n)):
            return Cylinder(Quotient.leading(n, n), whole.base.select(np.arange(n)), whole.window)
        return self.lifted_set.project(range(n))._cylinder

    def _bounds(self, directions: Array) -> tuple[Array, Array]:
        """The set's bounds, or the box's where those are tighter: a line zonotope cannot hold a half-line."""
        lower, upper = self._cylinder.bounds(directions)
        below, above = interval_product(directions, self.lower, self.upper)
        return np.maximum(lower, below), np.minimum(upper, above)
