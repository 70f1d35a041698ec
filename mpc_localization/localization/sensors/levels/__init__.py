"""The signal levels of access points."""
