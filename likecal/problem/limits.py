"""Sizes past which a problem is refused at once. Each is well above real use."""

MAX_INPUTS = 1_000
MAX_CELLS = 100_000  # in one target
MAX_OUTPUT_VALUES = 5_000_000  # numbers in one run's outputs
MAX_WHOLE_VALUES = 100_000  # in a target's output, for its cells beyond the data to be kept: 0.8 MB a run
