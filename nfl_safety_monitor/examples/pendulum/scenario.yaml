# Gymnasium's Pendulum-v1 under a speed limit, for a Shield. The angle is 0 where it hangs.
version: 1
plant:
  states: [angle, turn_rate]
  inputs: [torque]
  dt: 0.05
  time: discrete
  equations:  # As in the environment's source
    angle: angle + 0.05 * (turn_rate + 0.05 * (3*torque - 15*sin(angle)))
    turn_rate: turn_rate + 0.05 * (3*torque - 15*sin(angle))
  angles: [angle]
  input_limits: [[-2, 2]]
  process_noise: [[-1e-7, 1e-7], [-1e-7, 1e-7]]  # It scales the torque in float32
horizon: 60
stay_in:
- {name: slow, over: [turn_rate], box: [[-5.5, 5.5]]}  # A free fall from the top reaches 7.7
fallback:
  gain: [[0, -2]]  # Brakes
