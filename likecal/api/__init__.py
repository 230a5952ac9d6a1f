"""The public functions, and the thin classes over the records that they return."""
