"""Making a site: surveys, calibration, walls from maps, and where to put anchors."""
