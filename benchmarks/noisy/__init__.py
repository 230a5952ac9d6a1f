"""Simulators whose single runs seldom fit, their exact posteriors, and the benchmarks on them."""
