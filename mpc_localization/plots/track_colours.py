"""One colour for each track id, the same in pictures and in RViz."""

import colorsys

# Steps of the golden ratio keep the hues of tracks that are born together far apart.
_HUE_STEP = 0.6180339887498949


def track_colour(track: int) -> tuple[float, float, float]:
    """Red, green and blue, from 0 to 1."""
    return colorsys.hsv_to_rgb((0.55 + track * _HUE_STEP) % 1, 0.85, 0.65 if track % 2 else 0.9)
