"""The search for the cheapest separating input.

The inputs that fail to separate one pair form a convex *failing set*. A separating input is an *allowed*
input that lies beyond some *face* of every failing set, so the search is a choice of faces.

- What is asked: `problem`, with its `cost` and `restrictions`. What is answered: `results`, by `answers`.
- The `geometry`: `allowed` inputs, narrowed by `safety`; and `failing` sets.
- Finding an input: `descent` is the local search, and `recombination` hands its faces to the `milp`, which
  `solver` runs on OR-Tools.
- The `proof` of a bound: `cones` for all pairs, `policy` and `separability` for one.
- `horizon` runs all that at one horizon, and `designer` over the horizons.
- `reduced` is the paper's own procedure (section 5.2).
"""
