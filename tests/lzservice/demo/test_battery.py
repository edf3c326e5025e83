import numpy as np
import pytest
from lzservice.client import Client
from lzservice.demo.battery import Pack, fault_models


@pytest.mark.parametrize(
    ("fault", "seed", "load"), [("cell 1 resistance", 1, 3.0), ("sensor offset", 2, 5.0)]
)
def test_a_fault_is_detected_then_isolated_within_limits(service, new_id, fault, seed, load):
    """The reference pulls towards the most load, so that the limits are what holds the probe back."""
    pack, onset = Pack(seed), 40 + 7 * seed
    with Client(service.url) as client:
        bank = client.register_bank(new_id(), fault_models(), watch="healthy")
        assert {one.status for one in bank.send_batch(pack.step(load) for _ in range(onset))} == {"watching"}
        pack.fault = fault
        answer = bank.send_batch(pack.step(load) for _ in range(10))[-1]
        assert (answer.status, answer.excluded) == ("ambiguous", {"healthy": onset})

        lower, upper = np.array([-5.5, -5.5, 3.3]), np.array([5.5, 5.5, 4.2])
        names = ("current 1", "current 2", "voltage")
        sides = {"lower": dict(zip(names, lower, strict=True)), "upper": dict(zip(names, upper, strict=True))}
        design = client.submit(
            bank=bank.id,
            horizon=3,
            input_set={"lower": [-4, 1], "upper": [20, 1]},
            reference=[20, 1],
            limits={"rate": [3, 0], "states": sides},
            time_limit=6,
        ).wait(timeout=300)
        loads = np.array(design.inputs)[:, 0]
        assert design.k == answer.k and loads[0] == load and np.abs(np.diff(loads)).max() <= 3 + 1e-9
        assert loads.max() < load + 6  # the rate alone would allow 9 more

        for planned in loads[1:]:
            answer = bank.send(**pack.step(planned))
            assert (lower <= pack.state[2:]).all() and (pack.state[2:] <= upper).all()
            enclosure = answer.enclosures[fault]
            assert (enclosure.lower[:5] <= pack.state).all() and (pack.state <= enclosure.upper[:5]).all()
        assert (answer.status, answer.candidates) == ("isolated", (fault,))
