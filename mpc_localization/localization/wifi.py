"""Odometry for robots that give wheel counts and no pose."""

from mpc_localization.localization.papers.moro.wheels import WheelOdometry

__all__ = ["WheelOdometry"]
