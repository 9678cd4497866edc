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
# What the closed gate sends: stop the wheels.
fallback:
  command: [0, 0]
topics:
  state: {type: Odometry, topic: odom}  # Its covariance gives the set of states.
  command: {type: Twist, input: cmd_vel_policy, output: cmd_vel}
  frames:
    laser: {pose: [0.1, 0, 0]}  # On the robot: x, y and yaw.
# There is no map and no `avoid`: only ground that a scan has shown free is free.
obstacles:
  position: [x, y]
  heading: heading
  footprint:
    polygon: [[0.25, 0.19], [-0.25, 0.19], [-0.25, -0.19], [0.25, -0.19]]
  max_speed: 0.85
  max_turn_rate: 1.6
  clear_at_start: 0.6  # The scanner sees 270°, so it does not see behind.
  sources:
  - {type: scan, topic: scan, min_width: 0.2, range_error: 0.015}
