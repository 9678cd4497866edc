"""Reads PyTorch's and Stable-Baselines3's files, and live modules.

`pickles.py` reads archives as plain data, so that no code in a file is run. Each format then
becomes a *program*, which calls PyTorch's operators on a `Machine`. `programs.py` runs it on one
machine to trace it, and on another to check the result.

- `export.py` reads torch.export archives, and `modules.py` exports a live module to one.
- `script.py` reads TorchScript, which `script_code.py` interprets.
- `state.py` reads state dicts, and `leftovers.py` judges what else they hold.
- `stable_baselines.py` reads Stable-Baselines3 zips.

Read `files.py` first, then `machines.py`.
"""
