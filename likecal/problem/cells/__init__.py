"""The distribution of a cell given a run: counts, measurements, suppressed values and the errors that cells share."""
