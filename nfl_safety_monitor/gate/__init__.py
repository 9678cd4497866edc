"""The gate: which commands reach the robot. It deals in numbers only, never in messages.

Inputs become facts on a `Timeline`, and the `Situation` holds the latest of them. For each command
the `Prover` gives a `Commitment` or a `Refusal`. The `Gate` checks what comes later against that
commitment, moves between the states of `states.py`, and gives a `Cycle`.

A fallback that acts on the state is sent by `feedback.py`, and proved by `fallback_rollout.py`.
What makes a proof last for ever begins in `tails.py`. The package `correction` proposes commands.

Read `gate.py` first, then `prover.py`.
"""
