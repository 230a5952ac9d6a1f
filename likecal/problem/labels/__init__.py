"""Cells matched by their labels: in observations, in the arguments beside them, and in outputs."""
