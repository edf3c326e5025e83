"""The smallest noise bounds, and the parameters, under which a model explains a log.

`procedure` puts the parts together. `fitting` proposes a trajectory, with parameters and a size for each
noise. `search` confirms a scale by replaying the `log`; for a linear model, `trajectories` stacks the
equations of a stretch, and `programme` proves how much noise they need. `noise` scales the sets, and
`validation` tries a model on a log.
"""

from lzcore.estimation.calibration.log import Reference
from lzcore.estimation.calibration.noise import Vary, scale_noise
from lzcore.estimation.calibration.procedure import Calibration, calibrate
from lzcore.estimation.calibration.validation import Comparison, Validation, hidden_states, validate

__all__ = [
    "Calibration",
    "Comparison",
    "Reference",
    "Validation",
    "Vary",
    "calibrate",
    "hidden_states",
    "scale_noise",
    "validate",
]
