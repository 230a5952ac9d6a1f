"""The figures of the manual and the README, written from the results files."""
