# The axis of model.yaml without its Coulomb friction, which the noise must then cover.
dt: 0.001
states: [position, speed]
inputs: [force]
outputs: [encoder]
units: {position: m, speed: m/s, force: N, encoder: m}
parameters: {mass: 95.1089, viscous: 203.5034, offset: -3.1648}

noise:
  w: {radius: 25}
  v: {radius: 1.0e-7}

equations:
  - der(position) = speed
  - mass*der(speed) = force - viscous*speed - offset + w
  - encoder = position + v
