# model.yaml as `linezono calibrate` fitted it to measured data; docs/measured.md says to which.
#
# Two lithium cells in parallel. Only their total current and their common voltage are measured;
# how the current divides is hidden. Each cell is an open-circuit voltage behind a resistance.
model:
  dt: 5                      # seconds
  states: [z1, z2, i1, i2]   # each cell's charge, and the current into it
  inputs: [I]
  outputs: [V]
  units: {z1: "%", z2: "%", i1: A, i2: A, I: A, V: V}

  parameters:
    Q1: 1.83                        # Ah
    Q2: 1.93
    R1: 0.5583737    # ohms
    R2: 0.3098015

  noise:
    w1: {radius: 0.009645}     # A: current that does not end up as charge, and the current sensor's bias
    w2: {radius: 0.009645}
    both: {radius: 0.09645}    # V: what the model misses of both cells alike, and the voltage sensor's error
    apart: {radius: 0.01929}   # V: what it misses in opposite directions
    low1: {radius: 0.1929}     # V: what it misses besides near empty
    low2: {radius: 0.1929}

  # ocv1 and ocv2 are coarse readings of cells 151805 and 152098 in wengandrew/current-imbalance (MIT).
  tables:
    ocv1:
      x: &charge [0, 1, 2.5, 5, 8, 12, 20, 40, 60, 75, 90, 100]
      y: [3.0, 3.1, 3.202, 3.305, 3.371, 3.425, 3.488, 3.636, 3.803, 3.937, 4.086, 4.2]
    ocv2:
      x: *charge
      y: [3.0, 3.094, 3.197, 3.316, 3.409, 3.465, 3.507, 3.654, 3.799, 3.944, 4.097, 4.2]
    near_empty: {x: [2.5, 3.3, 3.4, 4.5], y: [1, 1, 0, 0]}   # by the voltage

  equations:
    - next(z1) = z1 + 100*dt/(3600*Q1)*(i1 + w1)
    - next(z2) = z2 + 100*dt/(3600*Q2)*(i2 + w2)
    - I = i1 + i2
    - V = ocv1(z1) + R1*i1 + both + apart + near_empty(V)*low1
    - V = ocv2(z2) + R2*i2 + both - apart + near_empty(V)*low2

  domain:
    z1: {lower: 0, upper: 100}
    z2: {lower: 0, upper: 100}
    i1: {lower: -3, upper: 3}
    i2: {lower: -3, upper: 3}
