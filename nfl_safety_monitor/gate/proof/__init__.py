"""The proof that lets a command out: after it, the fallback can still take over and stay safe.

The `Prover` describes each try as an `Attempt`. A `FallbackRollout` computes the tube, which holds
every run under the command and then the fallback. `RegionCheck` compares the tube with the
scenario's sets, and `GroundCheck` with the live obstacles. The outcome is a `Commitment` or a
`Refusal`.

Read `prover.py` first, then `commitment.py`.
"""
