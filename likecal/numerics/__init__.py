"""Kernels, Gaussian processes and samplers: arrays in, arrays out."""
