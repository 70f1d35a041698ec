"""A first route from paths alone, between listed anchors and without walls."""
