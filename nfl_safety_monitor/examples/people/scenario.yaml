# A differential drive that crosses a hall among people, with a scanner that does not see behind.
version: 1
plant:
  model: differential_drive_lag  # States: x, y, heading, speed, turn_rate
  dt: 0.1
  time: continuous
  parameters: {speed_lag: 0.12, turn_lag: 0.1}  # s
  input_limits: [[-0.2, 0.8], [-1.5, 1.5]]  # m/s and rad/s
observation:
  expressions: [x, y, cos(heading), sin(heading)]
  noise: [[-0.01, 0.01], [-0.01, 0.01], [-0.01, 0.01], [-0.01, 0.01]]  # The odometry's error
controller:
  file: ../rover/controller.onnx  # It follows a route, and sees nobody.
initial_set:
  box: [[-0.1, 0.1], [-0.1, 0.1], [-0.1, 0.1], [0, 0], [0, 0]]
horizon: 8
goal:
  over: [x, y]
  box: [[6.0, 6.6], [-0.5, 0.1]]
fallback:
  command: [0, 0]
topics:
  state: {type: Odometry, topic: odom}
  command: {type: Twist, input: cmd_vel_policy, output: cmd_vel}
  frames:
    laser: {pose: [0.1, 0, 0]}
obstacles:
  position: [x, y]
  heading: heading
  footprint:
    polygon: [[0.25, 0.19], [-0.25, 0.19], [-0.25, -0.19], [0.25, -0.19]]
  max_speed: 0.85
  max_turn_rate: 1.6
  clear_at_start: 0.6
  sources:
  # Whatever the scan shows or hides may walk at 1 m/s. The robot is at rest before it arrives.
  - {type: scan, topic: scan, min_width: 0.2, range_error: 0.01, obstacle_speed: 1.0}
monitor:
  correct: true  # Slow down and steer, where a command would have to be refused.
