# planar_robot with a faulty controller: trained before the crate was there, it clips it.
version: 1
plant:
  states: [x, y, vx, vy]  # m and m/s; x and y are the robot's centre
  inputs: [ax, ay]  # m/s²
  dt: 0.05  # the control period in s, and the monitor's default period
  time: discrete  # A·x + B·u is the next state: exact for an input that is held over dt
  A: [[1, 0, 0.05, 0],
      [0, 1, 0, 0.05],
      [0, 0, 1, 0],
      [0, 0, 0, 1]]
  B: [[0.00125, 0],
      [0, 0.00125],
      [0.05, 0],
      [0, 0.05]]
  input_limits: [[-3, 3], [-3, 3]]
  # Added to the state once a step: an unknown push of up to 0.2 m/s².
  process_noise: [[-0.00025, 0.00025], [-0.00025, 0.00025], [-0.01, 0.01], [-0.01, 0.01]]
observation:
  # The controller sees the whole state, with this error.
  noise: [[-0.03, 0.03], [-0.03, 0.03], [-0.02, 0.02], [-0.02, 0.02]]
controller:
  file: controller.onnx  # ReLU, hidden layers [32, 32]
# Where `verify` and the simulator start. The monitor starts from each state estimate instead.
initial_set:
  box: [[-0.1, 0.1], [-0.1, 0.1], [0, 0], [0, 0]]
# 1.2 s. From the top speed of 1.2 m/s that is 1.4 m of warning, and braking takes 0.3 m.
horizon: 24
# The gate ignores the goal; the status says when the tube ends in it. It is 7 s from the start,
# so `verify` proves the first 1.2 s safe but does not prove the goal.
goal:
  over: [x, y]
  box: [[6.6, 7.4], [-0.4, 0.4]]
# Sets hold the robot's centre, so grow each obstacle by the robot's radius.
avoid:
- name: pillar
  over: [x, y]
  polygon: [[1.6, -0.4], [1.9, -0.92], [2.5, -0.92], [2.8, -0.4], [2.5, 0.12], [1.9, 0.12]]
- name: crate
  over: [x, y]
  box: [[4.7, 5.5], [-0.1, 1.2]]
stay_in:
- name: room
  over: [x, y]
  box: [[-0.8, 7.9], [-1.7, 1.7]]
# What the closed gate sends: brake, and then keep the robot where it came to rest. The monitor
# designs the gain, and proves that it holds the robot against the noise for ever.
fallback:
  hold: [x, y]
monitor:
  correct: true  # Send the nearest proved command in place of one that is not proved.
