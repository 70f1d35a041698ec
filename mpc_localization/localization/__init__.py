"""Paths, ranges, RSSI and odometry to a pose."""
