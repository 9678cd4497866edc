# A differential drive that crosses a room, on Odometry, LaserScan and Twist.
version: 1
plant:
  model: differential_drive_lag  # States: x, y, heading, speed, turn_rate
  dt: 0.1
  time: continuous
  # Fitted to the simulated base by `python -m training.rover_model`, in seconds.
  parameters: {speed_lag: 0.217, turn_lag: 0.161}
  input_limits: [[-0.2, 0.8], [-1.5, 1.5]]  # m/s and rad/s
  # About twice the most that the model missed by in one period, as that script measures.
  process_noise: [[-0.002, 0.002], [-0.002, 0.002], [-0.004, 0.004], [-0.008, 0.008], [-0.08, 0.08]]
observation:
  expressions: [x, y, cos(heading), sin(heading)]
  noise: [[-0.01, 0.01], [-0.01, 0.01], [-0.01, 0.01], [-0.01, 0.01]]  # The odometry's error
controller:
  file: controller.onnx  # ReLU, hidden layers [32, 32]
initial_set:
  box: [[-0.1, 0.1], [-0.1, 0.1], [-0.1, 0.1], [0, 0], [0, 0]]
horizon: 10
goal:
  over: [x, y]
  box: [[6.0, 6.6], [-0.5, 0.1]]
fallback:
  command: [0, 0]
