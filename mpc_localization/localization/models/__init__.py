"""One model of each kind of measurement, which the filter and all batch methods share."""
