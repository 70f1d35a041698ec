"""The default localizer: a Gaussian mixture with probabilistic association."""
