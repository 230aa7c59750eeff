"""The public functions. Each strings the stages together."""
