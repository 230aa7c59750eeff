"""The studies of Gong, Zhang and Liu, and soft screening beside the lasso."""
