"""rosbag2 in and out, as MCAP or SQLite, with no ROS installed. Needs the ``bags`` extra."""

from mpc_localization.io.bags.selection import BagOptions
from mpc_localization.io.bags.writer import BagWriter

__all__ = ["BagOptions", "BagWriter"]
