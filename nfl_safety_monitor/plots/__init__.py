"""Plots of tubes and sets. They use no pyplot, so they need no display and keep no state."""
