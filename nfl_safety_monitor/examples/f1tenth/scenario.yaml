# A 1:10 racing car with a 270° scanner, under any driver. The numbers are those of the simulated
# car in benchmarks/track: measure your own. docs/how-to/cars.md says how.
version: 1
plant:
  model: car  # States: x, y, heading, speed, steering
  dt: 0.025  # The driver answers each scan.
  time: continuous
  parameters:
    wheelbase: 0.33  # m
    rear_axle: 0  # m: its x in base_link
    max_steering: 0.4  # rad
    steering_lag: 0.06  # s
    max_steering_rate: 3.2  # rad/s
    speed_lag: 0.12  # s
    max_acceleration: 4.0  # m/s²
    max_braking: 6.0  # m/s²
    understeer: 0.008  # rad for each m/s² of cornering
    steering_error: 0.01  # rad
    speed_noise: 0.03  # This and the rest are shares.
    acceleration_noise: 0.1
    steering_rate_noise: 0.1
    slip_noise: 0.02
    side_noise: 0.02
    turn_slip_noise: 0.05
  input_limits: [[-1.0, 5.0], [-0.4, 0.4]]  # m/s and rad
horizon: 64  # Steps: enough to come to rest from the top speed.
fallback:
  command: [0, 0]
  keep: [steering_command]  # Brake along the bend.
topics:
  state:
    type: Odometry
    topic: odom
    fields: {steering: unmeasured}
    covariance: false
    radius: {x: 0.01, y: 0.01, heading: 0.01, speed: 0.05}
  command: {type: AckermannDriveStamped, input: drive_raw, output: drive}
  frames:
    laser: {pose: [0.27, 0, 0]}
obstacles:
  position: [x, y]
  heading: heading
  footprint:
    polygon: [[0.45, 0.15], [-0.1, 0.15], [-0.1, -0.15], [0.45, -0.15]]
  max_speed: 5.5
  max_turn_rate: 5.0
  clear_at_start: 0.7
  sources:
  - {type: scan, topic: scan, range_error: 0.02}
monitor:
  actuation_delay: 0.01
  delay_jitter: 0.01
  state_timeout: 0.1
  command_timeout: 0.1
  correct: true
