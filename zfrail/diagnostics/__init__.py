"""Z-residuals, their tests, and the checks that `diagnose` runs."""
