"""The paper's eigensystems, bounds and bandwidth rules."""
