# The monitor's parameters. Copy this file and pass it as params_file:=FILE.
# The lines that are commented out show the defaults, here for dt = 0.1. A value that is set here
# wins over the scenario's `monitor` section.
/**:
  ros__parameters:
    use_sim_time: false
    # scenario: /path/to/scenario.yaml
    # method: auto
    # cells: [1, 1, 1, 1]
    # budget_ms: 5.0
    # safety_only: true
    # threads: 1
    # rate: 10.0
    # state_timeout: 0.15
    # command_timeout: 0.15
    # hold_tolerance: 0.025
    # actuation_delay: 0.0
    # delay_jitter: 0.02
    # transform_tolerance: 0.3
    # frame_drift: 0.05
    # frame_turn_drift: 0.05
    # reopen_after: 0.2
    # closes: early
    # correct: false
    # correct_by: any
    # correction_weights: "1.0,1.0"
    # repeat_stop: true
    # latch: false
    # watch_only: false
    # watch_assumptions: true
    # autostart: true
    # start_time: first_state
    # frame_id: map
    # marker_rate: 10.0
    # marker_states: "x,y"
