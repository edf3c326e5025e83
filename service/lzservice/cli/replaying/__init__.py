"""The parts of `linezono replay`.

`script` plays a log and its events into a `feed`, which is an observer here or a system in a service. Each
result goes to the `table`, the `summary` and the `picture`.
"""
