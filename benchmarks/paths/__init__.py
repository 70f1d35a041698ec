"""The estimators of multipath components."""
