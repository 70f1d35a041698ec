"""The signals that end a node. They are needed before rclpy is loaded, and after."""

import signal

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
