"""The controller's network, each activation's relaxation, and the readers of model files."""
