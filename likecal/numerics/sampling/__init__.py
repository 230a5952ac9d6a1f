"""Designs, sequential Monte Carlo, its moves, and resampling.

The moves are guided by a mixture of normals, which also jumps between modes; by differential evolution; and on thin
ridges by Hamiltonian dynamics. They go on until the particles forget where they began. Other samplers start from those
particles. Bridge sampling gives the normalising constant, and draws are stratified along a k-d tree.
"""
