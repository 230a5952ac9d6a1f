"""Outputs to go with an emulator's draws, given the data.

No run was made at a draw, and a fresh one would not know the data. But each run, with synthetic data drawn from it, is
a case of how outputs go with inputs and data. A regression on those cases predicts each cell at the draw's inputs and
the real data. The draw then borrows the cell from a case that has about the same prediction (predictive mean matching:
Little, 1988), so a count stays a count, and extinction keeps its chance. Last, each cell's values are dealt out among
the draws in the order that whole runs give, which joins the cells up (ensemble copula coupling: Schefzik,
Thorarinsdottir and Gneiting, 2013).
"""
