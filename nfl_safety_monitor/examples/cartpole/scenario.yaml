# Gymnasium's CartPole-v1, for a Shield with actions=[-10, 10] and round_fallback=True.
# No constant push is safe, and the gain is not an action, so only each passed step is proved.
version: 1
plant:
  states: [position, speed, angle, turn_rate]  # The environment's observation
  inputs: [force]
  dt: 0.02
  time: euler
  parameters: {mass: 1.1, pole_mass: 0.1, length: 0.5, g: 9.8}  # As in the environment's source
  equations:
    position: speed
    speed: >-
      (force + pole_mass*sin(angle) * (length*turn_rate^2 - 0.75*g*cos(angle)))
      / (mass - 0.75*pole_mass*cos(angle)^2)
    angle: turn_rate
    turn_rate: >-
      (mass*g*sin(angle) - cos(angle) * (force + pole_mass*length*turn_rate^2*sin(angle)))
      / (length * (4/3*mass - pole_mass*cos(angle)^2))
  input_limits: [[-10, 10]]
horizon: 60
stay_in:
- {name: upright, over: [angle], box: [[-0.18, 0.18]]}  # An episode ends beyond 0.209
- {name: rail, over: [position], box: [[-2, 2]]}  # And beyond 2.4
fallback:
  gain: [[2.8, 5.2, 48, 13]]
monitor:
  correct: true
