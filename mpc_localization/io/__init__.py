"""Site files, maps, recordings and bags."""
