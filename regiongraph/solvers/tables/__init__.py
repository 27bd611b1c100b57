"""The runs and kernels of the solvers that keep a full table for each region."""
