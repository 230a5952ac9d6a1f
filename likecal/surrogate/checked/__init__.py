"""Emulators of E[L] that can stand in for importance weights, and their check against runs that they never saw."""
