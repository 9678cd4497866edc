"""Looks ahead through the scenario's own network, to say whether the controller stays safe.

The `Lookahead` computes the network's tube, and gives an `Outlook`. That is the monitor's verdict
where there is no gate, and with `closes: early` it can refuse a command. It never passes one: only
the `Prover` does. The `Follower` runs the network beside the real controller to know what that
remembers, and `FeedForecast` bounds the scans and topics that it will observe.

Read `lookahead.py` first.
"""
