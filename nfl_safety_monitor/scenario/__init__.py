"""A scenario file becomes checked, typed objects."""
