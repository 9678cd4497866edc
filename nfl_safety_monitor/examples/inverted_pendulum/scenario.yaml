# Gymnasium's InvertedPendulum-v5, for a Shield: the pole stays up, and the cart on its rail.
# `python -m training.pendulum_model` gives the parameters, the noise and the gain.
version: 1
plant:
  states: [position, angle, speed, turn_rate]  # The environment's observation
  inputs: [push]
  dt: 0.04
  time: continuous
  # From the MuJoCo model: the whole mass, and the pole's moments about its hinge. The pole leans a
  # little on its body, and both joints are damped.
  parameters: {mass: 15.4905672, moment: 1.5055796, inertia: 0.6404243, lean: 0.0016667,
               gear: 100, damping: 1, g: 9.81}
  equations:
    position: speed
    angle: turn_rate
    speed: >-
      (inertia * (gear*push - damping*speed + moment*turn_rate^2*sin(angle + lean))
      - moment*cos(angle + lean) * (moment*g*sin(angle + lean) - damping*turn_rate))
      / (mass*inertia - (moment*cos(angle + lean))^2)
    turn_rate: >-
      (mass * (moment*g*sin(angle + lean) - damping*turn_rate)
      - moment*cos(angle + lean) * (gear*push - damping*speed + moment*turn_rate^2*sin(angle + lean)))
      / (mass*inertia - (moment*cos(angle + lean))^2)
  input_limits: [[-3, 3]]
  # At least one and a half times the most that MuJoCo's step differs by, within the sets below.
  process_noise: [[-1e-6, 1e-6], [-2e-6, 2e-6], [-1e-5, 1e-5], [-5e-5, 5e-5]]
horizon: 32
stay_in:
- {name: upright, over: [angle], box: [[-0.199, 0.199]]}  # An episode ends beyond 0.2
- {name: rail, over: [position], box: [[-0.95, 0.95]]}  # Its stops are at 1
- {name: measured, over: [speed, turn_rate], box: [[-2.5, 2.5], [-4, 4]]}  # Where the noise is known
fallback:
  gain: [[1.67, 12.34, 2.07, 1.95]]  # A linear-quadratic regulator
  invariant_set:
    box: [[-0.3, 0.3], [-0.03, 0.03], [-0.2, 0.2], [-0.2, 0.2]]
