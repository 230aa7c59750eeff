"""Read and check what the caller passes in."""
