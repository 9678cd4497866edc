"""Other verifiers, run in processes of their own.

`environment` and `process` are this side of the pipe. The other modules run on the far side, where
nfl_safety_monitor may not be installed.
"""
