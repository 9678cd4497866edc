"""Finds a proved command near one that is not. Nothing here is trusted: only `Prover` lets one out.

The `Corrector` asks the `Proposer` for the nearest command that looks safe, and has it proved. That
is found by `search.py`. What looks safe is judged by `gaps.py`, on one nominal run that is widened
as the last tube was.

Read `corrector.py` first.
"""
