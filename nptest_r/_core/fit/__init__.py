"""Designs, fits and the choice of smoothing parameters."""
