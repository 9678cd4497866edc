"""The gate decides which commands reach the robot. It deals in numbers only, never in messages.

Every input is entered on the `Timeline`, and the `Situation` holds the latest of each. In each
cycle the `Judge` asks the `Prover` whether the fallback could still take over safely after the
present command. The answer is a `Commitment` or a `Refusal`. The `Gate` then moves to its next
`GateState`, chooses what to send, and reports both in a `Cycle`.

Read `gate.py` first, then `judge.py` and `proof/prover.py`. The subpackages are:

- `timeline`: the clock, and the commands and noise bounds in force at each instant.
- `estimation`: state estimates, and how they are carried forward and checked against the model.
- `proof`: the tube of a command and the fallback, checked against sets and live obstacles.
- `tails`: bounds on all time after a tube, which make a proof last for ever.
- `fallback`: sending the fallback exactly as it was proved.
- `lookahead`: the tube of the network itself, and what that network remembers.
- `correction`: the search for a nearby command that can be proved.
"""
