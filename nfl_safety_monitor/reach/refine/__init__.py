"""Anytime refinement, and the search for a run that breaks the property."""
