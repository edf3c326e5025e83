"""A trajectory that explains a log with little noise. It is found in plain floats, and proves nothing.

`steps` evaluates the model at every sample at once, `path` makes that one system of equations for the whole
log, `interior` solves it for the least cost, and `fit` says which costs.
"""

from lzcore.estimation.calibration.fitting.fit import Fit

__all__ = ["Fit"]
