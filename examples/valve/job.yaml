# Is the valve that fills a tank healthy, half blocked, or is the tank leaking?
# The level starts anywhere: no initial set is given.
models:
  healthy: &tank
    A: 0.9
    B: 0.5
    C: 1
    W: {radius: 0.01}
    V: {radius: 0.02}
    states: level
    inputs: valve
    outputs: gauge
  blocked: {<<: *tank, B: 0.25}
  leaking: {<<: *tank, A: 0.7}
horizon: 3
input_set: {lower: 0, upper: 1}
reference: 0.2
