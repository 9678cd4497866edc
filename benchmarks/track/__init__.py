"""A single-track car, as physics that use nothing of the monitor."""
