"""One HTML page on a recording: its paths, tracks, reflectors and poses."""
