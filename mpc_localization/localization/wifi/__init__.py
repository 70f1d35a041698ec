"""A position from the levels of access points, and odometry."""
