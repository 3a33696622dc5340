"""How the response varies about its mean: families and covariances."""
