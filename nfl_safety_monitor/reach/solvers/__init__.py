"""The methods that run in Python: the paper's LP and SDP programs, its baselines, and `lirpa`.

Each is a `Propagator`, which bounds one step along given directions. `StepwiseEngine` drives it
over the horizon, and checks the property by `polytope_checks.py`. A solver only proposes
multipliers, and each bound is then worked out from those, as `programs.py` explains.

- `lp.py` is `reach-lp-solver`, with `support.py` for a linear plant, and `polynomial.py`,
  `lifting.py` and `moments.py` for a polynomial one.
- `sdp.py` is `reach-sdp`.
- `decoupled.py` has the baselines that bound the controller apart from the plant.
- `lirpa.py` has auto_LiRPA bound a `Graph`.

cvxpy and torch are loaded only when such a method is asked for. Read `propagator.py` first, then
`stepwise.py`.
"""
