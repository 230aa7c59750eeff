"""The one benchmark for a GPU. Its data are simulated, so it needs no network."""
