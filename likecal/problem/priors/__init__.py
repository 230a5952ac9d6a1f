"""Priors, as maps from the unit cube. Those of other libraries are held against their own draws."""
