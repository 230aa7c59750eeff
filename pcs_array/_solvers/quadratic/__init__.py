"""Lasso problems with a quadratic loss. This layer knows only matrices."""
