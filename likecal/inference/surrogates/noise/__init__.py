"""An emulator of a simulator's noise as well as its mean: the density of all its residuals, a cell at a time."""
