"""``python -m mpc_localization.ros NODE --ros-args ...`` stands in for ``ros2 run``."""

import sys

from mpc_localization.ros.executables import main

raise SystemExit(main(sys.argv[1:]))
