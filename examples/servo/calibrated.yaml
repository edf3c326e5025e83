# model.yaml as `linezono calibrate` fitted it to measured data; docs/measured.md says to which.
#
# A carriage on a ball screw, driven by a motor. An encoder reads its position; its speed is hidden.
# The figures are those that Janot, Gautier and Brunot give for their EMPS axis.
model:
  dt: 0.001                  # seconds
  states: [position, speed]
  inputs: [force]
  outputs: [encoder]
  units: {position: m, speed: m/s, force: N, encoder: m}

  parameters:
    mass: 95.1089      # kg
    viscous: 203.5034  # N s/m
    coulomb: 20.3935   # N, against the motion whatever the speed
    offset: -3.1648    # N

  noise:
    w: {radius: 6.50325}        # N: forces that the model misses
    stick: {radius: 32.51625}   # N: near rest, where friction does not turn round at once
    v: {radius: 1.0e-7}   # m: two counts of the encoder

  tables:
    near_rest: {x: [-1, -0.04, 0, 0.04, 1], y: [0, 0, 1, 0, 0]}   # by the speed

  equations:
    - der(position) = speed
    - mass*der(speed) = force - viscous*speed - coulomb*sign(speed) - offset + near_rest(speed)*stick + w
    - encoder = position + v
