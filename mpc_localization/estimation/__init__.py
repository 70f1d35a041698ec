"""One snapshot to paths."""
