"""An observer's memory comes back when it is dropped, with no help from the collector of cycles."""

import gc

import pytest

from lzcore import Model, Observer, analyze
from lzcore.continuous import discretize

NOISE = {"W": {"radius": 0.1}, "V": {"radius": 0.1}}
MATRICES = {"A": [[-0.5, 0.2], [0, -0.1]], "C": [[1, 0]], **NOISE}


def equations(motion):
    texts = [f"{motion}(x) = -0.5*x + 0.1*sin(x) + w", "y = x + w"]
    form = {"states": ["x"], "outputs": ["y"], "noise": {"w": {"radius": 0.1}}, "dt": 0.1, "equations": texts}
    return Model.from_dict(form)


def use(kind):
    if kind == "timed":
        model = discretize(Model(**MATRICES), 0.1, disturbance="varying")
    else:
        model = Model(**MATRICES) if kind == "matrices" else equations(kind)
    analyze(model)
    observer = Observer(model, clock="time" if kind == "timed" else "k")
    state = observer.step(observer.start(), y=[0])
    for _ in range(3):
        state = observer.step(state, y=[0], **({"elapsed": 0.13} if kind == "timed" else {}))


@pytest.mark.parametrize("kind", ["matrices", "timed", "next", "der"])
def test_nothing_of_ours_is_left_in_a_cycle(kind):
    use(kind)  # whatever is loaded once
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        use(kind)
        gc.collect()
        left = {type(each).__name__ for each in gc.garbage if type(each).__module__.startswith("lzcore.")}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert left <= {"Declarations", "LineZonotope", "Atom", "RawTerm"}  # what was parsed, which is small
