"""The examples in the OpenAPI specification. With the registrations sent first, they all succeed."""

from typing import Any

#: Two tanks in series, with a pump into the first and a level sensor on the second.
MODEL: dict[str, Any] = {
    "A": [[0.9, 0.0], [0.1, 0.8]],
    "B": [[0.5], [0.0]],
    "C": [[0.0, 1.0]],
    "W": {"radius": [0.01, 0.01]},
    "V": {"radius": [0.05]},
    "states": ["upper", "lower"],
    "inputs": ["pump"],
    "outputs": ["level"],
}
#: The same tanks from their physics, with an outlet that is known to 20%.
EQUATIONS: dict[str, Any] = {
    **{name: MODEL[name] for name in ("states", "inputs", "outputs")},
    "parameters": {"outlet": {"lower": 0.24, "upper": 0.36}},
    "noise": {"w": {"radius": 0.01}, "v": {"radius": 0.05}},
    "domain": {"upper": {"lower": 0, "upper": 10}},
    "dt": 1.0,
    "equations": [
        "der(upper) = 0.5*pump - 0.22*sqrt(upper) + w",
        "der(lower) = 0.22*sqrt(upper) - outlet*sqrt(lower)",
        "level = lower + v",
    ],
}
SYSTEM: dict[str, Any] = {"model": MODEL, "limits": {"overflow": {"direction": {"upper": 1}, "upper": 8}}}
BANK: dict[str, Any] = {"models": {"healthy": MODEL, "leaking": {**MODEL, "A": [[0.9, 0.0], [0.1, 0.5]]}}}
SAMPLE: dict[str, Any] = {"k": 0, "u": [1.0], "y": [2.0]}
BATCH: dict[str, Any] = {
    "samples": [SAMPLE, {"k": 1, "u": [1.0], "y": [2.1]}, {"k": 2, "u": {"pump": 1.0}, "y": {"level": 2.18}}]
}
CSV_BATCH = "k,pump,level\n0,1,2.0\n1,1,2.1\n2,1,2.18\n3,1,2.24\n"
RESET: dict[str, Any] = {"initial": {"lower": [0, 0], "upper": [10, 10]}}
BOUNDS: dict[str, Any] = {"directions": [[1, 1], {"upper": 1, "lower": -1}]}
CONTAINS: dict[str, Any] = {"point": [5.0, 2.2]}
FORECAST: dict[str, Any] = {"inputs": [[1.0], [2.0], [2.0]]}
_AT_REST: dict[str, Any] = {**BANK, "initial": {"radius": [0.1, 0.1]}}
JOB: dict[str, Any] = {
    **_AT_REST,
    "max_horizon": 6,
    "input_set": {"lower": [0], "upper": [10]},
    "reference": [0],
}
VERIFY: dict[str, Any] = {**_AT_REST, "inputs": [[10], [10], [10], [0], [0]]}
DIAGNOSE: dict[str, Any] = {**VERIFY, "outputs": [[0.0], [0.0], [0.5], [None], [1.95]]}
