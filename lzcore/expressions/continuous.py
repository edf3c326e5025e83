"""The lifted model of equations that use ``der``, sampled."""

from typing import Any

from lzcore.errors import InvalidInput
from lzcore.expressions.lifting import Lifting
from lzcore.forms import is_given
from lzcore.sampling.origin import Continuous


def sampled(fields: dict[str, Any], lifting: Lifting) -> dict[str, Any]:
    """The lifted model's fields in discrete time."""
    disturbance = lifting.form.get("disturbance")
    if not lifting.is_continuous:
        if is_given(disturbance):
            raise InvalidInput("disturbance is for equations that use der; with next, leave it out")
        return fields
    if fields["dt"] is None or fields["dt"] <= 0:
        raise InvalidInput("dt is missing; equations that use der need the sample time in seconds, above 0")
    if lifting.terms or lifting.delayed:
        raise InvalidInput("equations with der must be linear and have no delay; write them with next")
    dynamics = {name: fields[name] for name in ("E", "A", "B", "Bw", "W", "dt")}
    return fields | Continuous(**dynamics, disturbance=disturbance or "varying").sampled()
