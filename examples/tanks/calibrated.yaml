# model.yaml as `linezono calibrate` fitted it to measured data; docs/measured.md says to which.
#
# A pump fills an upper tank, which drains into a lower one. Only the lower level is measured.
# Each tank drains by Torricelli's law, and cannot rise above its rim. Levels are in the sensor's volts.
model:
  dt: 4                           # seconds
  states: [upper, lower, spill]   # spill: what the upper tank loses over its rim in one step
  inputs: [pump]
  outputs: [level]

  parameters:
    rim: 10
    k1: 0.0711408   # the upper tank's outlet
    k2: 0.03670264   # the same flow, as it fills the lower tank
    k3: 0.03710751   # the lower tank's outlet
    k4: 0.05791014   # the pump
    caught: 0.8488    # the lower level's rise for each volt of spill

  noise:
    w1: {radius: 0.012156}   # flows that the model misses, in volts a second
    w2: {radius: 0.024312}
    v: {radius: 0.24312}     # the sensor, which at times jumps by 0.4

  equations:
    - spill = max(upper + dt*(k4*pump - k1*sqrt(upper) + w1) - rim, 0)
    - next(upper) = upper + dt*(k4*pump - k1*sqrt(upper) + w1) - spill
    - next(lower) = min(lower + dt*(k2*sqrt(upper) - k3*sqrt(lower) + w2) + caught*spill, rim)
    - level = lower + v

  domain:
    upper: {lower: 0, upper: 10}
    lower: {lower: 0, upper: 10}
    spill: {lower: 0, upper: 10}
