"""Simulated robots, walkers, sounders and Wi-Fi."""
