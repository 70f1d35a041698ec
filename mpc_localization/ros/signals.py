"""What passes between a node's process and whoever started it. Loads without rclpy."""

import signal

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
SNAPSHOTS_HAVE_COME = "the radio sends impulse responses"  # the bridge prints it; launch reads it
