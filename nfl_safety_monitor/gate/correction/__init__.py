"""Finds a proved command near one that is refused.

The `Corrector` asks the `Proposer` for the nearest command that looks safe, and has the `Prover`
prove it. `search.py` finds that command, and `gaps.py` estimates what looks safe, from one nominal
run that is widened as the last tube was. No proof rests on the proposer, the search or the gaps: a
bug there costs a correction, and cannot let an unsafe command out.

Read `corrector.py` first.
"""
