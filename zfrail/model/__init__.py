"""The fit: the search for theta, variances, inference, residuals and prediction."""
