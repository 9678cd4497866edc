"""The methods that call a convex solver. They are loaded only when one is asked for."""
