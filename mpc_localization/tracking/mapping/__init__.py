"""Tracks to reflection points, named reflectors, their parameters and walls."""
