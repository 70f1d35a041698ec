"""Least squares over a whole stretch of a drive, for the survey, the diagnosis and coverage."""
