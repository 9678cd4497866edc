"""Each experiment is a function from a `Lab` to the `Section` of the report that it fills."""
