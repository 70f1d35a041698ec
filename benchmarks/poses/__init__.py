"""How accurate and how honest the poses are."""
