"""How a set's lines change when a continuous plant is advanced by each true interval.

The next interval is not known at a sample, so its equations cannot predict x[k+1]. They *carry* what the
plant goes on from instead: z = E x, the input, and a disturbance that is held. When the next sample comes,
the flow maps that to the prior, which is a set of z. Only the first sample's prior is a set of x.
"""

import numpy as np

from lzcore.caching import remembering
from lzcore.estimation.lines import Lines, held_to_lasting, within
from lzcore.estimation.sample import Gaps, SampleEquations
from lzcore.estimation.transition import Solved
from lzcore.model import Model
from lzcore.sampling.balls import Ball
from lzcore.sampling.sampler import Sampler
from lzcore.sampling.subspaces import across, basis, image
from lzcore.sets.elimination import COPIES, Quotient, shadowed, shadowed_product


class TimedLines:
    """`Lines` for samples that carry. The lasting lines are those of the model at its own dt."""

    def __init__(self, model: Model, sampler: Sampler) -> None:
        self._regular, self._sampler = Lines(model), sampler
        self.static, self.is_large = self._regular.static, self._regular.is_large
        self._model = at_sample(self._regular.model, sampler)
        flow, disturbance = sampler.flow, sampler.disturbance
        self._order, self._dynamic = flow.order, flow.split.dynamic
        self._size = flow.order + model.n_inputs + sampler.held
        self._slopes = flow.split.slopes.mid[:, : self._size]
        self._pushed = basis(disturbance.bounded) if disturbance else np.zeros((COPIES, flow.order, 0))
        self._of_z = remembering(self._find_of_z, 16)
        self._unmoved = remembering(self._find_unmoved, 32)

    def solve(self, prior: Quotient, gaps: Gaps, *, lines_only: bool = False) -> Solved:
        of_x = self._of_x(prior)
        limits = self._regular.limits(of_x, gaps) if len(prior.free) else []
        # Lines that last at dt last at any interval, unless they depend on its length.
        ends = [(limit, self._carrying(self._of_z(limit.prior))) for limit in limits]
        ends = [(limit, carried) for limit, carried in ends if self._unmoved(carried)]
        lasting = next(((limit.state, carried) for limit, carried in ends if within(of_x, limit.prior)), None)
        known = [self._carrying(prior)] if prior.Q.shape[1] == self._order else []
        equations = SampleEquations(self._model, prior, gaps, 0, carry=self._sampler.held)
        return held_to_lasting(equations, lasting, known + [carried for _, carried in ends], lines_only)

    def is_steady(self, prior: Quotient) -> bool:
        return not self.will_shrink(prior)

    def will_shrink(self, prior: Quotient) -> bool:
        return self._regular.will_shrink(self._of_x(prior))

    def ahead(self, carried: Quotient, held: Ball | None = None) -> Quotient:
        """The coordinates of z that stay bounded under a flow, by default that over dt."""
        return self._unmoved(carried) or self._moved(carried, held)

    def _moved(self, carried: Quotient, held: Ball | None) -> Quotient:
        flow = self._sampler.flow
        return across(image((held or flow.over(flow.dt)).mid[:, : self._size], carried), self._pushed)

    def _find_unmoved(self, carried: Quotient) -> Quotient | None:
        """`ahead`, if it is the same for every interval."""
        order, of_z = self._order, carried.pivots < self._order
        if (carried.free < order).all() and not carried.Q[~of_z, :order].any() and not self._pushed.size:
            # Taken bit for bit, so that lines which last meet the same solved equations at every sample.
            ahead = Quotient(carried.stack[:, of_z, :order], carried.pivots[of_z])
        else:
            ahead = across(basis(carried)[:, :order], self._pushed)
            if len(ahead.free) and not self.is_large:
                steady = self._of_z(self._regular.steady)
                ahead = steady if len(steady.Q) == len(ahead.Q) and within(ahead, steady) else ahead
        turning = np.concatenate(
            [image(self._slopes, carried), image(self._slopes[:, :order], ahead)], axis=2
        )
        if shadowed_product(ahead.stack, turning)[0].any():
            return None
        # A line can decay to nothing within an interval.
        return ahead if len(self._moved(carried, None).Q) <= len(ahead.Q) else None

    def _of_x(self, prior: Quotient) -> Quotient:
        if prior.Q.shape[1] == len(self._dynamic):
            return prior
        stack = shadowed_product(prior.stack, shadowed(self._model.E[self._dynamic], 4))
        pivots = np.flatnonzero(self._dynamic)[prior.pivots]
        return Quotient.of(pivots, np.delete(stack, pivots, axis=2))

    def _find_of_z(self, of_x: Quotient) -> Quotient:
        return of_x if self._dynamic.all() else across(image(self._model.E[self._dynamic], of_x))

    def _carrying(self, of_z: Quotient) -> Quotient:
        """These coordinates of z, with all of the input and of a held disturbance."""
        others = np.arange(self._order, self._size)
        free_columns = np.pad(of_z.stack[:, :, of_z.free], ((0, 0), (0, len(others)), (0, 0)))
        return Quotient.of(np.append(of_z.pivots, others), free_columns)


def at_sample(model: Model, sampler: Sampler) -> Model:
    """A sampled model with the noise that acts at a sample itself. Its dynamic rows are not used."""
    if sampler.disturbance is None:
        return model
    instant, W = sampler.instant()
    return model.replace(Bw=instant.mid, W=W, tolerance={**model.tolerance, "Bw": instant.rad})
