"""Subspaces, the spectral solve, quadratic forms and searches over λ."""
