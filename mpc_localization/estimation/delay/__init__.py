"""Estimators of delay alone, for one antenna or a few whose positions are not used."""
