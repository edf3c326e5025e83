"""From continuous-time equations to the map over one interval, with every error enclosed.

`split` separates the equations that have a derivative from the static ones, `flow` solves the first kind,
`disturbance` encloses what a varying disturbance adds, and `origin` makes a discrete model of it all.
"""
