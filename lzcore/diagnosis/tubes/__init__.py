"""The paper's reachable tubes and margins (section 5.1), for an input that is given.

A model's *tube* is the set of all its trajectories over the steps 0..N. An input *separates* two models
if their output tubes are disjoint, and the *margin* κ says by how much.

- `equations` stacks the models' equations over the steps, and eliminates the states.
- `inclusion` reads what is left as "N u + c lies in a zonotope", and certifies κ.
- `admissible` brings in the bounds of XA that are one-sided or generous.
- `family` holds the candidate models, and does this for each one and each pair.
- `queries` is what users call.
"""

from lzcore.diagnosis.tubes.queries import Verification, diagnose, output_tube, state_tube, verify

__all__ = ["Verification", "diagnose", "output_tube", "state_tube", "verify"]
