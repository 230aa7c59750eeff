"""Sets of columns that each hold an effect, from draws of the posterior over models."""
