"""Step 4: score a grid of penalties on held-out rows, and choose from it."""
