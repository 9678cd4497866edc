"""Anytime refinement, and the search for a run that breaks the property.

After a first pass, `AnytimeEngine` spends the rest of its budget on two things.

Refinement splits the start set into the leaves of a `Tree`, whose root is always a sound answer.
`search.py` drives the kernel of `refiner.py`, which chooses a cell, halves it and runs both halves.
`sharpen.py` tightens single faces of a cell's tube: by `substitution.py`, which goes backward
through the whole horizon, or by `kinks.py`, which branches on the neurons that `unrolled.py` lists.

The search for a counterexample is in `counterexamples.py`. `falsifier.py` proposes a run with the
help of `probe.py` and `gradient.py`, and `witness.py` confirms it by plain simulation. No proof
rests on those five files.

Read `anytime.py` first, then `tree.py` and `refiner.py`.
"""
