"""Active fault diagnosis: inputs under which no two models can give the same outputs.

It has two parts: `tubes` measures a given input, and `search` designs one. OR-Tools is loaded
only when `design` first needs it.
"""

from lzcore.diagnosis.search.designer import design
from lzcore.diagnosis.search.problem import Problem
from lzcore.diagnosis.search.reduced import Reduction
from lzcore.diagnosis.search.restrictions import Limits
from lzcore.diagnosis.search.results import Design, Progress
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
