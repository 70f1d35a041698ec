"""Where new hypotheses come from."""
