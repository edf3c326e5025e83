"""Simulate the motor of model.yaml for an hour, and write the three logs beside this file.

The simulation uses nothing of linezono. Its column `true_winding` is what no real log has: the truth,
to hold the bounds against.
"""

import random
from datetime import datetime, timedelta
from pathlib import Path

R, CW, CH, GW, GH = 1.5, 1500.0, 12000.0, 8.0, 9.0
DT, SUBSTEPS, SAMPLES = 10, 200, 360
FAULT_AT = 240  # the sample, 40 minutes in
LOAD = {0: 6.0, 45: 8.5, 120: 11.5, 185: 5.0, 225: 8.5, 315: 7.0}  # amperes, from each sample on


def simulate(name: str, start: datetime, seed: int) -> str:
    """The text of one log. `name` says which fault sets in at FAULT_AT, if any."""
    draw = random.Random(seed)
    winding, housing = 68.0, 47.0
    load = losses = draught = contact_lost = 0.0
    lines = ["time,current (A),air (°C),front (°C),rear (°C),true_winding (°C)"]
    for k in range(SAMPLES):
        load = LOAD.get(k, load)
        current, air = round(load + draw.uniform(-0.2, 0.2), 2), round(24 + k / SAMPLES, 1)
        if name == "loose-probe" and k >= FAULT_AT:  # it reads more and more of the air
            contact_lost += 0.2 * (0.3 - contact_lost)
        cooling = 0.3 * GH if name == "blocked-fan" and k >= FAULT_AT else GH

        # An error of 0.45 and the rounding to one decimal make the data sheet's 0.5.
        front = housing + draw.uniform(-0.45, 0.45)
        rear = housing + draw.uniform(-0.45, 0.45) - contact_lost * (housing - air)
        time = start + timedelta(seconds=DT * k)
        lines.append(f"{time},{current:.2f},{air:.1f},{front:.1f},{rear:.1f},{winding:.2f}")

        for _ in range(SUBSTEPS):
            if draw.random() < 0.001:  # about once a minute, at any moment
                losses, draught = draw.uniform(-18, 18), draw.uniform(-27, 27)
            inner = GW * (winding - housing)
            winding += DT / SUBSTEPS * (3 * R * current**2 - inner + losses) / CW
            housing += DT / SUBSTEPS * (inner - cooling * (housing - air) + draught) / CH
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for day, name in enumerate(["healthy", "loose-probe", "blocked-fan"]):
        log = simulate(name, datetime(2025, 3, 3 + day, 8), seed=day)
        Path(__file__).with_name(f"{name}.csv").write_text(log, encoding="utf-8")
