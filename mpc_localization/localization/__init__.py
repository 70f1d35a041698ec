"""Paths, ranges, RSSI and odometry to a pose."""

from mpc_localization.localization.factory import create_localizer
from mpc_localization.localization.interface import (
    AnchorView,
    Integrity,
    Localizer,
    PoseEstimate,
    Status,
)
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.smoothing import smooth

__all__ = [
    "AnchorView",
    "Integrity",
    "Localizer",
    "LocalizerSettings",
    "PoseEstimate",
    "Status",
    "create_localizer",
    "smooth",
]
