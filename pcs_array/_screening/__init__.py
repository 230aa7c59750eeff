"""The marginal screen and the pair screen, for a batch of splits at once."""
