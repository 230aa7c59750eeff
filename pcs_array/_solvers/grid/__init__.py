"""A grid of penalties, over a batch of screened splits."""
