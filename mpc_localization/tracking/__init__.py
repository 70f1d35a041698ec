"""Paths over time to tracks, clusters and channel statistics."""
