"""PyTorch and Stable-Baselines3 files."""
