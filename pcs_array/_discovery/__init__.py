"""Sets of columns that each hold an effect: a sum of single effects on top of a background."""
