"""A position from the levels of access points, and odometry.

The localizers come from ``localization.create_localizer``, under the names ``wifi`` and ``moro``.
"""

from mpc_localization.localization.wifi.wheels import WheelOdometry

__all__ = ["WheelOdometry"]
