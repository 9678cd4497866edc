# The double integrator of Everett et al., "Reachability Analysis of Neural Feedback Loops" (2021):
# come to rest near the origin in five steps, and never move forward at 0.35 or more.
version: 1
plant:
  states: [position, velocity]
  inputs: [acceleration]
  dt: 1.0  # s
  time: discrete  # A·x + B·u is the next state
  A: [[1, 1],
      [0, 1]]
  B: [[0.5],
      [1]]
  input_limits: [[-1, 1]]  # the controller's output is clipped to these
controller:
  file: controller.onnx  # ReLU, hidden layers [10, 5]
initial_set:
  box: [[2.5, 3.0], [-0.25, 0.25]]  # [lower, upper] for each state
horizon: 5
goal:  # must hold the whole last step
  box: [[-0.5, 0.5], [-0.25, 0.25]]
avoid:
- name: too_fast
  halfspaces:  # A·x <= b, here velocity >= 0.35
    A: [[0, -1]]
    b: [-0.35]
