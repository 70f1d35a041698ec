"""How each kind of measurement changes the hypotheses."""
