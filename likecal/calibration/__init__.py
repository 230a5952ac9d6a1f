"""The planner of a calibration, its proposals and the importance weights."""
