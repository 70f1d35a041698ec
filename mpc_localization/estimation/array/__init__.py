"""Super-resolution estimators for antenna arrays."""
