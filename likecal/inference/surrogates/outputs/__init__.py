"""Gaussian processes on the outputs' residuals, from which the likelihood is worked out."""
