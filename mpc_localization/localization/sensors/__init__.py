"""One model for each kind of measurement; ``catalogue`` lists them."""
