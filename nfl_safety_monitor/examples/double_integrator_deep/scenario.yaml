# The double integrator under narrow, deep controllers, to show what depth costs.
version: 1
plant:
  states: [position, velocity]
  inputs: [acceleration]
  dt: 1.0  # s
  time: discrete
  A: [[1, 1],
      [0, 1]]
  B: [[0.5],
      [1]]
  input_limits: [[-1, 1]]
controller:
  file: layers_10.onnx  # layers_N.onnx has N hidden layers of five ReLUs, for N from 1 to 10
initial_set:
  box: [[2.5, 3.0], [-0.25, 0.25]]
horizon: 5
