"""Active fault diagnosis: inputs under which no two models can give the same outputs.

OR-Tools is loaded only when `design` first needs it.
"""

from lzcore.diagnosis.designer import design
from lzcore.diagnosis.limits import Limits
from lzcore.diagnosis.problem import Problem
from lzcore.diagnosis.reduced import Reduction
from lzcore.diagnosis.results import Design, Progress
from lzcore.diagnosis.tubes import Verification, diagnose, output_tube, state_tube, verify

__all__ = [
    "Design",
    "Limits",
    "Problem",
    "Progress",
    "Reduction",
    "Verification",
    "design",
    "diagnose",
    "output_tube",
    "state_tube",
    "verify",
]
