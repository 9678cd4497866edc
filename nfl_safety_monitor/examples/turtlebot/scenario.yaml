# A TurtleBot3 Burger whose policy drives on its laser, the way to the goal and its last command.
version: 1
plant:
  model: differential_drive_lag  # States: x, y, heading, speed, turn_rate
  dt: 0.1
  time: continuous
  # Fitted to the simulated base by `python -m training.rover_model turtlebot`, in seconds.
  parameters: {speed_lag: 0.096, turn_lag: 0.053}
  input_limits: [[0, 0.22], [-2, 2]]  # m/s and rad/s
  # About one and a half times the most that the model missed by in one period.
  process_noise: [[-0.0007, 0.0007], [-0.0007, 0.0007], [-0.004, 0.004], [-0.005, 0.005], [-0.045, 0.045]]
observation:
  expressions:
  # Each scan is stamped with its state, and no two obstacles are nearer to each other than 0.2 m.
  - {ranges: scan, count: 24, least: true, clip: [0, 1], max_age: 0, min_gap: 0.2}
  - {values: [goal_distance], clip: [0, 1], noise: [-0.003, 0.003]}  # The odometry's error
  - {values: [goal_bearing], noise: [-0.02, 0.02]}
  - {last: command}
controller:
  file: controller.onnx  # ReLU, hidden layers [48, 32]
initial_set:
  box: [[-0.1, 0.1], [-0.1, 0.1], [-0.1, 0.1], [0, 0], [0, 0]]
horizon: 10
goal:
  over: [x, y]
  ball: {center: [2.9, 0.2], radius: 0.3}
fallback:
  command: [0, 0]
topics:
  state: {type: Odometry, topic: odom}
  command: {type: Twist, input: cmd_vel_policy, output: cmd_vel}
  frames:
    laser: {pose: [-0.032, 0, 0]}
obstacles:
  position: [x, y]
  heading: heading
  footprint:
    polygon: [[0.07, 0.089], [-0.07, 0.089], [-0.07, -0.089], [0.07, -0.089]]
  max_speed: 0.24
  max_turn_rate: 2.1
  sources:
  - {type: scan, topic: scan, min_width: 0.2, range_error: 0.005, no_return: free}
monitor:
  closes: early  # As soon as the policy's own tube may touch something
