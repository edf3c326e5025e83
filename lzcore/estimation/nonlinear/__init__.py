"""A step of a model with nonlinear terms. It is the lifted linear model's step, with each term enclosed.

`ranges` bounds the terms' arguments, `substitution` puts a term's strip in its place, and `update` repeats
the two while that pays. `revisiting` encloses earlier terms again once later samples have narrowed them.
"""
