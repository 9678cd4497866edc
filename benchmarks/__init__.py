"""Measurements of speed and tightness. `make bench` runs them all."""
