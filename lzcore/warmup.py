"""Compilation of the kernels ahead of their first use."""

import numpy as np

from lzcore.estimation.observer import Observer
from lzcore.kernels import tableau
from lzcore.kernels.simplex import certify
from lzcore.model import Model


def warm_up() -> None:
    """Compile the kernels, or load them from numba's cache, so that no later call waits for them."""
    tableau.warm_up()
    noise = {"radius": 1.0}
    observer = Observer(Model(A=np.eye(2), C=np.eye(2), W=noise, V=noise))
    observer.step(observer.step(observer.start(), y=[0.0, 0.0]), y=[1.0, 1.0])
    certify(np.zeros(1), np.zeros((1, 1)), np.zeros(1), np.zeros(1), np.zeros(1), np.zeros(1))
