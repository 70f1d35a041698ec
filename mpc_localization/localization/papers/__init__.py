"""Published methods, kept as their papers give them, as yardsticks."""
