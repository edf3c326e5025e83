# How hot is the winding of a 4 kW motor? Only its housing has thermometers.
dt: 10                       # seconds between samples
states: [winding, housing]
inputs: [current, air]
outputs: [front, rear]
units: {winding: °C, housing: °C, current: A, air: °C, front: °C, rear: °C}

parameters:
  R: 1.5                     # Ω, one phase of the warm winding
  Cw: 1500                   # J/K, heat capacity of the winding
  Ch: 12000                  # J/K, heat capacity of the housing
  Gw: 8                      # W/K, from the winding to the housing
  Gh: 9                      # W/K, from the housing to the air

noise:
  losses: {radius: 20}       # W that the copper loss may be off by
  draught: {radius: 30}      # W that the cooling may be off by
  front_error: {radius: 0.5} # °C, from the thermometers' data sheet
  rear_error: {radius: 0.5}

equations:
  - Cw*der(winding) = 3*R*current^2 - Gw*(winding - housing) + losses
  - Ch*der(housing) = Gw*(winding - housing) - Gh*(housing - air) + draught
  - front = housing + front_error
  - rear = housing + rear_error

limits:
  insulation: {direction: {winding: 1}, upper: 130}
