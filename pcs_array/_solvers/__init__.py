"""Step 3: batched solvers for the mixed lasso and ridge penalty. None names a family."""
