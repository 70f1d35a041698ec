"""Radio drivers: bytes from a serial port or a log to snapshots and ranges."""
