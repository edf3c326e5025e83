# A pump fills an upper tank, which drains into a lower one. Only the lower level is measured.
# Each tank drains by Torricelli's law, and cannot rise above its rim. Levels are in the sensor's volts.
dt: 4                           # seconds
states: [upper, lower, spill]   # spill: what the upper tank loses over its rim in one step
inputs: [pump]
outputs: [level]

parameters:
  rim: 10
  k1: {lower: 0.01, upper: 0.2}   # the upper tank's outlet
  k2: {lower: 0.01, upper: 0.2}   # the same flow, as it fills the lower tank
  k3: {lower: 0.01, upper: 0.2}   # the lower tank's outlet
  k4: {lower: 0.01, upper: 0.2}   # the pump
  caught: {lower: 0, upper: 2}    # the lower level's rise for each volt of spill

noise:
  w1: {radius: 0.01}   # flows that the model misses, in volts a second
  w2: {radius: 0.02}
  v: {radius: 0.2}     # the sensor, which at times jumps by 0.4

equations:
  - spill = max(upper + dt*(k4*pump - k1*sqrt(upper) + w1) - rim, 0)
  - next(upper) = upper + dt*(k4*pump - k1*sqrt(upper) + w1) - spill
  - next(lower) = min(lower + dt*(k2*sqrt(upper) - k3*sqrt(lower) + w2) + caught*spill, rim)
  - level = lower + v

domain:
  upper: {lower: 0, upper: 10}
  lower: {lower: 0, upper: 10}
  spill: {lower: 0, upper: 10}
