"""A Gaussian process on the log-likelihood, which needs only that number from each run."""
