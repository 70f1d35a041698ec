"""A channel sounder that switches through its antenna ports."""
