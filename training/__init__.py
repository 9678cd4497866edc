"""Seeded scripts that train the bundled controllers: `python -m training [NAME ...]`.

Read `teachers` first: for each example it makes a `Lesson` of states and commands, which
`imitation` fits a network to. `rover_model`, `pendulum_model` and `shielded_ppo` are scripts of
their own.
"""
