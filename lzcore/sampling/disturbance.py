"""What a disturbance adds to z over an interval, when it may be any measurable signal within W.

Let w = c + G ξ. The centre c is a held input. A generator of W that acts a time s before the interval's end
moves z along a curve g(s), so together they add ``∫ g(s) ξ(s) ds``. Over one tick, g is a polynomial, and so
a weighted mean of its Bernstein coefficients: these generate a zonotope around that integral. Twice the time
gives the same set plus its image under the flow. No step needs ξ to be smooth, or the plant to be slow.
"""

import math

import numpy as np

from lzcore.caching import remembering
from lzcore.errors import InvalidInput
from lzcore.forms import Array, Indices
from lzcore.interruption import checkpoint
from lzcore.kernels import ROUNDOFF
from lzcore.sampling.balls import Ball
from lzcore.sampling.flow import Flow
from lzcore.sampling.subspaces import reachable
from lzcore.sampling.zonoid import Zonoid
from lzcore.sets.elimination import shadowed, shadowed_product
from lzcore.sets.line_zonotope import LineZonotope

_LOSS_ON_THE_WAY, _LOSS = 5e-4, 0.05
_MOST_PAIRS = 256**2  # of a state and a generator; time and memory grow with their number
_BITS = 8  # an interval is rounded up to so many, which adds under 0.8%, so that few sets serve all intervals
_REMEMBERED = 1_000_000  # entries of such sets, roughly


class Disturbance:
    """The effect of any signal within W on a flow. Safe to share among threads.

    The signal is w, unless ``inputs`` lists the entries of u that it stands for.

    Attributes
    ----------
    bounded : Quotient
        The coordinates of z that the lines of W do not move.
    """

    def __init__(self, flow: Flow, W: LineZonotope, inputs: Indices | None = None) -> None:
        if flow.order * W.n_generators > _MOST_PAIRS:
            size = f"{flow.order} states times {W.n_generators} {{}} is above the limit of {_MOST_PAIRS:,}"
            raise InvalidInput(
                f'disturbance is "varying", and {size.format("disturbances")}; give fewer disturbances, or '
                "take them as held"
                if inputs is None
                else f"u was not known, and {size.format('unknown inputs')}; give their values, or reset"
            )
        self._flow, self._W = flow, W.eliminate_lines() if W.S.any() else W
        slopes = flow.split.slopes.mid
        self._w = slice(slopes.shape[1] - W.dim, None) if inputs is None else flow.order + inputs
        pushed = shadowed_product(shadowed(slopes[:, self._w], 1), shadowed(self._W.M, 2))
        self.bounded = reachable(slopes[:, : flow.order], pushed)
        self._is_centred = not self._W.c.any() and not self._W.n_constraints
        entries = 4 * flow.order * W.n_generators + 1
        self._rounded = remembering(self._over_ticks, min(max(_REMEMBERED // entries, 8), 2048))
        self._doubled = remembering(self._double, None)

    def over(self, interval: float, held: Ball) -> tuple[Ball, Array]:
        """A centre, as a column, and generators. ``held`` is the flow over this interval.

        Their first rows enclose what is added to z. If W has constraints, further rows follow that are zero.
        """
        ticks = interval / self._flow.tick * (1.0 if interval == self._flow.dt else 1 + 4 * ROUNDOFF)
        fraction, power = math.frexp(max(ticks, 2.0**-40))
        G, e, _ = self._rounded(math.ceil(fraction * 2**_BITS), power - _BITS)
        if self._is_centred:
            return Ball(np.zeros((len(e), 1)), e[:, None]), G
        centre = held[:, self._w] @ Ball.exact(self._W.c[:, None])
        if self._W.n_constraints:
            centre = Ball.stack([centre, Ball.exact(-self._W.b[:, None]) * interval], 0)
        return Ball(centre.mid, (centre.rad + e[:, None]) * (1 + 4 * ROUNDOFF)), G

    def increment(self, interval: float, held: Ball) -> tuple[LineZonotope, Array]:
        """`over` as a set, and the error that is left of each coordinate."""
        (centre, G), order = self.over(interval, held), self._flow.order
        (c, b), (error, slack) = (np.split(part[:, 0], [order]) for part in (centre.mid, centre.rad))
        G, A = np.split(np.hstack([G, np.eye(len(G))[:, order:] * slack]), [order])
        return LineZonotope(c, G=G, M=self.bounded.lines(), A=A, b=0.0 - b), error

    def _over_ticks(self, count: int, power: int) -> Zonoid:
        """The set for ``count * 2**power`` ticks, which holds that of any shorter time."""
        first, *others = (power + bit for bit in range(_BITS + 1) if count >> bit & 1)
        total = self._doubled(first)
        for longer in others:
            total = self._doubled(longer).followed_by(total.mapped(self._transition(longer)))
        return total.thinned(_LOSS).without_crumbs(_LOSS / 4)

    def _double(self, power: int) -> Zonoid:
        """The set for ``2**power`` ticks."""
        if power <= 0:
            return self._within_tick(power).thinned(_LOSS_ON_THE_WAY)
        half = self._doubled(power - 1)
        checkpoint()
        return half.followed_by(half.mapped(self._transition(power - 1))).thinned(_LOSS_ON_THE_WAY)

    def _transition(self, power: int) -> Ball:
        """The flow of z over ``2**power`` ticks. The integrals of W's constraints stay as they are."""
        order = self._flow.order
        flow = self._flow.over(math.ldexp(self._flow.tick, power))
        result = Ball.exact(np.eye(order + self._W.n_constraints))
        result.mid[:order, :order], result.rad[:order, :order] = flow.mid[:, :order], flow.rad[:, :order]
        return result

    def _within_tick(self, power: int) -> Zonoid:
        flow, W = self._flow, self._W
        pushes, step = flow.split.slopes[:, self._w] @ Ball.exact(W.G), flow.split.slopes * flow.tick
        # The coefficients of g, by power of the time in ticks.
        coefficients = Ball.stack([term[..., None] for term in flow.series(pushes, step[:, : flow.order])], 2)
        terms = coefficients.mid.shape[2]
        # Each Bernstein polynomial is positive, and has the same integral.
        basis = [[math.comb(i, k) / math.comb(terms - 1, k) for i in range(terms)] for k in range(terms)]
        weights = Ball.exact(np.ldexp(basis, power * np.arange(terms)[:, None])) * 1.0
        points = Ball.stack(
            [coefficients @ weights, Ball.exact(np.repeat(W.A[:, :, None], terms, axis=2))], 0
        )
        points = points * (math.ldexp(flow.tick, power) / terms)
        shape = len(points.mid), W.n_generators * terms
        generators = Ball(points.mid.reshape(shape), points.rad.reshape(shape))
        return Zonoid.of(generators, np.repeat(np.arange(W.n_generators), terms))
