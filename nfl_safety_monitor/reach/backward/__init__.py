"""Backprojection: the states from which the closed loop reaches a target."""
