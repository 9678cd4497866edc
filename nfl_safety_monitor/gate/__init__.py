"""The monitor's cycle and its gate: plain Python, with the clock passed in."""
