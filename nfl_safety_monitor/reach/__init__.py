"""Reachable sets of the closed loop, and the verdicts drawn from them."""
