"""What a sampled model remembers of the continuous one that it came from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from lzcore.errors import InvalidInput, NumericalOverflow
from lzcore.forms import Array
from lzcore.sets.line_zonotope import LineZonotope

DisturbanceKind = Literal["held", "varying"]


@dataclass(frozen=True, eq=False)
class Continuous:
    """``E x' = A x + B u + Bw w`` with w in ``W``, sampled every ``dt`` seconds.

    ``disturbance`` is "held" if w is constant from one sample to the next, and "varying" if it may be any
    signal within W. The outputs, U and XA are those of the sampled model.
    """

    E: Array
    A: Array
    B: Array
    Bw: Array
    W: LineZonotope
    dt: float
    disturbance: DisturbanceKind

    def __post_init__(self) -> None:
        if self.disturbance not in ("held", "varying"):
            raise InvalidInput(f"disturbance is {self.disturbance!r}; give 'held' or 'varying'")

    def to_dict(self) -> Mapping[str, Any]:
        """The JSON form, less ``dt``, and less a ``W`` that is the sampled model's own."""
        form = {name: getattr(self, name).tolist() for name in ("E", "A", "B", "Bw")}
        noise = {"W": self.W.to_dict()} if self.disturbance == "varying" else {}
        return form | noise | {"disturbance": self.disturbance}

    def sampled(self) -> dict[str, Any]:
        """The fields of the discrete model, as arguments of `Model`."""
        from lzcore.sampling.sampler import Sampler  # loading Arb would slow the start of every program

        try:
            return Sampler(self).fields(self.dt) | {"dt": self.dt, "origin": self}
        except NumericalOverflow:
            raise InvalidInput(
                f"dt is {self.dt:g}, in which the plant grows beyond all measure; check its unit of time"
            ) from None
