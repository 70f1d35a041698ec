"""How the platform moves between measurements: on wheels, on foot or freely."""
