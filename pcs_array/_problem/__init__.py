"""The checked data of one call, its splits into training and held-out rows, and its columns."""
