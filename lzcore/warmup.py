"""Compilation of the kernels ahead of their first use."""

import numpy as np

from lzcore.estimation.observer import Observer
from lzcore.kernels import tableau
from lzcore.kernels.reduction import errors_matter
from lzcore.kernels.simplex import certify
from lzcore.model import Model


def warm_up() -> None:
    """Compile the kernels, or load them from numba's cache, so that no later call waits for them."""
    tableau.warm_up()
    noise = {"radius": 1.0}
    for n in (2, 32):  # the simplex, and the window of a large plant
        observer = Observer(Model(A=np.eye(n), C=np.eye(n), W=noise, V=noise))
        observer.step(observer.step(observer.start(), y=np.zeros(n)), y=np.ones(n))
    errors_matter(np.zeros((1, 1)), np.zeros(1), 1)
    certify(np.zeros(1), np.zeros((1, 1)), np.zeros(1), np.zeros(1), np.zeros(1), np.zeros(1))
