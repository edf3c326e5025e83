"""What an observer knows after a sample."""

import struct
from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput
from lzcore.estimation.limits import Limit, Verdict
from lzcore.forms import Array, as_matrix, as_vector, count, frozen
from lzcore.sets.elimination import Quotient
from lzcore.sets.lifted import Cylinder, Lifted
from lzcore.sets.line_zonotope import LineZonotope
from lzcore.sets.reduction import reduce_cylinder

FORMAT = 1
_MAGIC = b"LZst"
_HEADER = struct.Struct("<4sH??6qq")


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
    # One lifted set holds x[k]'s coordinates, then x[k+1]'s, which carry u[k] and w[k] forward.
    _rows: Lifted
    _state: Quotient
    _prior: Quotient
    _scores: Array
    _limits: tuple[int, int]

    def __init__(
        self,
        rows: Lifted,
        quotients: tuple[Quotient, Quotient],
        scores: Array,
        limits: tuple[int, int],
        box: Array,
        u: Array | None,
        consistent: bool = True,
        restarted: bool = False,
    ) -> None:
        frozen(box)
        vars(self).update(
            _rows=rows,
            _state=quotients[0],
            _prior=quotients[1],
            _scores=scores,
            _limits=limits,
            lower=box[0],
            upper=box[1],
            u=u if u is None else frozen(u),
            consistent=consistent,
            restarted=restarted,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a State is immutable")

    def __repr__(self) -> str:
        return f"<State lower={self.lower} upper={self.upper}{'' if self.consistent else ' inconsistent'}>"

    @property
    def bounded(self) -> bool:
        """Whether every state has finite bounds."""
        return len(self._state.pivots) == len(self.lower) or bool(np.isfinite(self.upper).all())

    @cached_property
    def set(self) -> LineZonotope:
        """The enclosure of x[k], within the budget, with the rounding errors among its generators."""
        base, (generators, constraints) = self._cylinder.base, self._limits
        if sum(base.L.shape) <= generators and len(base.c) - base.values <= constraints:
            return LineZonotope(**self._cylinder.arrays(errors=True))
        return LineZonotope(**reduce_cylinder(self._cylinder, generators, constraints))

    def bounds(self, directions: ArrayLike) -> tuple[Array, Array]:
        """Guaranteed (lower, upper) of ``directions @ x[k]``, one pair of entries for each row."""
        n = len(self.lower)
        why = f"the model has {count(n, 'state')}"
        return self._cylinder.bounds(as_matrix(directions, None, n, "directions", why=why))

    def contains(self, x: ArrayLike) -> bool:
        """Whether x[k] could be x. False is proved."""
        return self._cylinder.contains(as_vector(x, len(self.lower), "x"))

    def check(self, limits: Mapping[str, Limit]) -> dict[str, Verdict]:
        """For each limit: "safe" if every state obeys it, "violated" if none does, else "possible"."""
        n = len(self.lower)
        rows = [
            as_vector(limit.direction, n, f"limits[{name!r}].direction") for name, limit in limits.items()
        ]
        lower, upper = self._cylinder.bounds(np.reshape(rows, (len(rows), n)))
        return {name: limit.verdict(lower[i], upper[i]) for i, (name, limit) in enumerate(limits.items())}

    @cached_property
    def _cylinder(self) -> Cylinder:
        rows, n = self._rows, len(self._state.pivots)
        kept = np.r_[:n, rows.values : len(rows.c)]
        L = rows.L[kept]
        return Cylinder(
            self._state, Lifted(np.ascontiguousarray(L[:, L.any(axis=0)]), rows.c[kept], rows.e[kept], n)
        )

    def to_bytes(self) -> bytes:
        """A lossless, versioned encoding, described in docs/python.md."""
        rows, keys = self._rows, (self._state.key, self._prior.key)
        u = np.zeros(0) if self.u is None else self.u
        sizes = *rows.L.shape, *self._limits, *map(len, keys), -1 if self.u is None else len(u)
        numbers = np.concatenate([rows.L.ravel(), rows.c, rows.e, self._scores, self.lower, self.upper, u])
        header = _HEADER.pack(_MAGIC, FORMAT, self.consistent, self.restarted, *sizes)
        return b"".join([header, *keys, numbers.astype("<f8", copy=False).tobytes()])

    @classmethod
    def from_bytes(cls, data: bytes) -> "State":
        """The state that `to_bytes` wrote, bit for bit."""
        try:
            magic, version, consistent, restarted, *sizes = _HEADER.unpack_from(data)
            if magic != _MAGIC or version != FORMAT:
                raise ValueError(
                    f"its format is {version}, not {FORMAT}" if magic == _MAGIC else "wrong header"
                )
            height, g, generators, constraints, first, second, inputs = sizes
            start, middle = _HEADER.size, _HEADER.size + first
            state, prior = (
                _quotient(bytes(data[start:middle])),
                _quotient(bytes(data[middle : middle + second])),
            )
            n, values = state.Q.shape[1], len(state.pivots) + len(prior.pivots)
            numbers = np.frombuffer(data, "<f8", offset=middle + second).astype(np.float64)
            parts, end = [], 0
            for size in (height * g, height, height, g + height - values, 2 * n, max(inputs, 0)):
                parts.append(numbers[end : end + size])
                end += size
            if end != len(numbers) or height < values or g < 0 or prior.Q.shape[1] != n:
                raise ValueError("its sizes disagree")
        except (struct.error, ValueError, IndexError, OverflowError) as error:
            raise InvalidInput(f"data is not a stored State that this release can read: {error}") from None
        L, c, e, scores, box, u = parts
        rows, limits = Lifted(L.reshape(height, g), c, e, values), (generators, constraints)
        return cls(
            rows,
            (state, prior),
            scores,
            limits,
            box.reshape(2, n),
            None if inputs < 0 else u,
            consistent,
            restarted,
        )


_quotient = lru_cache(maxsize=256)(Quotient.from_key)
