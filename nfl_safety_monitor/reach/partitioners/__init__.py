"""Engines that split the start set into cells and run another engine on each."""
