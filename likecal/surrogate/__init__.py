"""The emulated likelihood, and the choice of runs that refine it."""
