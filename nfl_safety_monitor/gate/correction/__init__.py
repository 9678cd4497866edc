"""Finds a proved command near one that is not. Nothing here is trusted: only `Prover` lets one out.

The `Corrector` asks `search.py` for the nearest command that looks safe, and has it proved. What
looks safe is judged by `gaps.py`, on one nominal run that is widened as the last tube was.

Read `corrector.py` first.
"""
