"""Multipath components, matched to the rays of the floor plan."""
