"""The smallest noise bounds under which a model explains a log.

`search` confirms a scale from both sides by replaying the `log`. For a stretch of it, `trajectories` stacks
the plant's equations, and `programme` proves how much noise they need. `noise` scales the sets.
"""

from lzcore.estimation.calibration.noise import Vary, scale_noise
from lzcore.estimation.calibration.search import Calibration, calibrate

__all__ = ["Calibration", "Vary", "calibrate", "scale_noise"]
