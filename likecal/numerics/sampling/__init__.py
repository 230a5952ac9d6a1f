"""Designs, sequential Monte Carlo, its moves, and resampling."""
