"""Scanning for access points on Linux, through ``iw`` or ``nmcli``."""
