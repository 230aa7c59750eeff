"""Batched solvers, in three layers: `quadratic`, `loss` and `grid`. None names a family."""
