"""The mpc-localization command."""
