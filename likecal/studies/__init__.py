"""Study files: calibration.toml and the tables that it names."""
