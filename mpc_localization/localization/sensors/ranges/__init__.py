"""Plain ranges to anchors, from UWB to Wi-Fi round-trip times."""
