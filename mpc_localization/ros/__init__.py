"""The ROS 2 nodes. Each converts messages and calls the core; docs/ros.md is their reference."""
