"""Models written as equations.

`syntax` reads the text and `declarations` the names. `expansion` makes each equation a linear one, in
which every nonlinear *term* is a new variable. `lifting` turns those into the matrices of a larger, *lifted*
model. At each step, `functions` encloses a term between two parallel planes.
"""
