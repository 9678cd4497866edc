"""Sets of states: their shapes, and the tests of containment and intersection."""
