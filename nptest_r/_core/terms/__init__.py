"""What a model can fit: splines and kernels."""
