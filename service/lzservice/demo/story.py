"""The demo's plot: run healthy, break, detect, probe, isolate, repair, and again with the other fault."""

import math
import time
from collections.abc import Callable
from itertools import cycle

from lzservice.client import BankEnclosure, Client, ClientError
from lzservice.demo.battery import Fault, Pack, fault_models, model
from lzservice.demo.site import Site, stamp

SYSTEM, BANK = "battery", "battery-faults"
_FAULTS: tuple[Fault, ...] = ("cell 1 resistance", "sensor offset")
_STEADY_LOAD = 3.0
_LIMITS = {
    "cell 1 below 6 A": {"direction": {"current 1": 1}, "upper": 6},
    "cells balanced within 10%": {"direction": {"soc 1": 1, "soc 2": -1}, "lower": -0.1, "upper": 0.1},
    "voltage 3.3 to 4.2 V": {"direction": {"voltage": 1}, "lower": 3.3, "upper": 4.2},
}


class Story:
    """Streams one simulated pack into a system and a bank, and the rest of its `Site` beside it.

    Parameters
    ----------
    client : Client
    say : callable
        Receives each event as a sentence.
    pause : float
        Seconds between samples.
    """

    def __init__(self, client: Client, say: Callable[[str], None], pause: float) -> None:
        self._client, self._say, self._pause = client, say, pause
        self._pack = Pack()
        self._k = -1
        stale_after = round(60 + 3 * pause)  # longer than the design of a probe
        self._system = client.register(SYSTEM, model(), limits=_LIMITS, stale_after=stale_after)
        self._bank = client.register_bank(BANK, fault_models(), watch="healthy", stale_after=stale_after)
        self._site: Site | None = None
        self._drive(120, pause=0)  # so that there is something to see at once
        self._site = Site(client, stale_after)
        self._site.catch_up(self._k)

    def run(self, once: bool) -> None:
        """Tell the story for ever, or until the first diagnosis."""
        for fault in cycle(_FAULTS):
            self._drive(40, self._pause)
            self._diagnose(fault)
            if once:
                return
            self._hold(100)
            self._pack.fault = "healthy"
            for stream in (self._bank, self._system):
                stream.reset()
                stream.acknowledge(self._k)
            self._tell("The pack is repaired and charges again.")
            while self._pack.state[0] < 0.75:
                self._step(-4.0, self._pause)
            self._drive(80, self._pause)

    def _diagnose(self, fault: Fault) -> None:
        self._hold(10)
        self._pack.fault = fault
        self._say(f"k = {self._k + 1}: Fault injected: {fault}.")
        for _ in range(200):
            if (answer := self._step(_STEADY_LOAD, self._pause)).status != "watching":
                break
        self._tell("Alarm: the data contradict the healthy model.")
        answer = self._hold(25)
        if answer.status == "ambiguous":
            self._tell(f"At a steady load these all fit: {', '.join(answer.candidates)}. Designing a probe.")
            answer = self._probe()
        if answer.status != "isolated":
            raise ClientError(f"the demo's bank ended as {answer.status}; was it changed from outside?")
        self._tell(f"Diagnosis: {answer.candidates[0]}. The other models are proved wrong.")

    def _probe(self) -> BankEnclosure:
        design = self._client.submit(
            bank=BANK,
            max_horizon=6,
            input_set={"lower": [-4, 1], "upper": [8, 1]},
            limits={
                "rate": [1, 0],
                "states": {
                    "lower": {"current 1": -6, "current 2": -6, "voltage": 3.3},
                    "upper": {"current 1": 6, "current 2": 6, "voltage": 4.2},
                },
            },
            time_limit=20,
        ).wait()
        if design.inputs is None:
            raise ClientError(f"the demo found no probe: {design.message}")
        loads = [load for load, _ in design.inputs[1:]]
        self._tell(f"Probe, safe for every candidate: {', '.join(f'{load:.2f}' for load in loads)} A.")
        return [self._step(load, self._pause) for load in loads][-1]

    def _drive(self, samples: int, pause: float) -> None:
        for _ in range(samples):
            self._step(round(1.5 + 2.5 * math.sin(self._k / 9) + math.sin(self._k / 4), 1), pause)

    def _hold(self, samples: int) -> BankEnclosure:
        return [self._step(_STEADY_LOAD, self._pause) for _ in range(samples)][-1]

    def _step(self, load: float, pause: float) -> BankEnclosure:
        time.sleep(pause)
        self._k += 1
        sample = self._pack.step(load)
        if self._site is not None:
            self._site.catch_up(self._k)
        self._system.send(k=self._k, u=sample["u"], y=sample["y"], time=stamp(self._k))
        return self._bank.send(k=self._k, u=sample["u"], y=sample["y"], time=stamp(self._k))

    def _tell(self, text: str) -> None:
        self._say(f"k = {self._k}: {text}")
