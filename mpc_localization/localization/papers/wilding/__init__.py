"""The filter of Wilding, Leitinger and Witrisal (2021), kept as the yardstick."""
