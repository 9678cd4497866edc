# The 6D quadrotor of Everett et al., "Reachability Analysis of Neural Feedback Loops" (2021),
# without noise. The paper only draws its tube; the flight zone is this example's own.
version: 1
plant:
  states: [px, py, pz, vx, vy, vz]  # m and m/s
  inputs: [tan_pitch, tan_roll, thrust]  # in these inputs the model is linear
  dt: 0.1  # s
  time: euler  # A·x + B·u + c is a rate, and the next state is x + dt·rate
  A: [[0, 0, 0, 1, 0, 0],
      [0, 0, 0, 0, 1, 0],
      [0, 0, 0, 0, 0, 1],
      [0, 0, 0, 0, 0, 0],
      [0, 0, 0, 0, 0, 0],
      [0, 0, 0, 0, 0, 0]]
  B: [[0, 0, 0],
      [0, 0, 0],
      [0, 0, 0],
      [9.8, 0, 0],
      [0, -9.8, 0],
      [0, 0, 1]]
  c: [0, 0, 0, 0, 0, -9.8]  # gravity
  input_limits: [[-1.0472, 1.0472], [-1.0472, 1.0472], [0, 19.6]]
controller:
  file: controller.onnx  # ReLU, hidden layers [32, 32]; flies to the origin
initial_set:
  box: [[4.65, 4.75], [4.65, 4.75], [2.95, 3.05], [0.94, 0.96], [-0.01, 0.01], [-0.01, 0.01]]
horizon: 12
stay_in:
- name: flight_zone
  over: [px, py, pz]  # the set leaves the other states free
  box: [[-5.5, 5.5], [-5.5, 5.5], [-4, 4]]
