"""Published methods, to compare with. **They are outside the guarantee.**

These are the methods of Rego, Raimondo and Raffo (arXiv:2401.10239) and those that the paper compares
with, written from their descriptions. They compute in plain floating point and decide ranks by fixed
thresholds, so a set may miss the true state, and a designed input may fail to separate the models. To
act on a result, use `lzcore.Observer` and `lzcore.diagnosis.design`.
"""

from lzcore.baselines.design import CzDesign, afdcz
from lzcore.baselines.observers import cz_observer, lz_observer, zonotope_observer
from lzcore.baselines.reduction import reduce
from lzcore.baselines.strips import intersect_strip

__all__ = [
    "CzDesign",
    "afdcz",
    "cz_observer",
    "intersect_strip",
    "lz_observer",
    "reduce",
    "zonotope_observer",
]
