"""Tasks whose runs give only a log-likelihood."""
